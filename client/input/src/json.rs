//! Finds the objects in JSON input: on lines of their own, spread over lines, in an array, or in
//! an array that an object wraps.

use crate::events::{BadLine, Events};
use crate::lines::{MARK, ZERO_RUN_BYTES, take_zeros};
use crate::object::Object;
use crate::parser::Parser;
use crate::scanner::Scanner;
use crate::warning::Warning;
use crate::wrapper::{self, Records};

/// An object may be this many times larger than its event: journalctl spells a byte as `255,`.
const MAX_EXPANSION: usize = 4;
/// `journalctl -o json-seq` puts this before each object.
pub(crate) const RECORD_SEPARATOR: u8 = 0x1e;
/// `journalctl -o json-sse` puts this before each object.
pub(crate) const EVENT_STREAM_PREFIX: &[u8] = b"data:";

/// What may come next, outside an object.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
enum Expect {
    #[default]
    ObjectOrArray,
    ObjectOrArrayEnd,
    CommaOrArrayEnd,
    Object,
}

#[derive(Debug, Default)]
pub(crate) struct Json {
    expect: Expect,
    scanner: Scanner,
    /// The byte-order mark or other prefix that is being passed, and how much of it has come.
    prefix: Option<(&'static [u8], usize)>,
    /// The line of an event that is ready but for this: the rest of its line may still be bad.
    held: Option<u64>,
    /// How many zero bytes came last.
    zeros: usize,
    /// The end of a line whose start a run of zeros has replaced.
    remnant: Option<Vec<u8>>,
    records: Records,
    /// A first object that looks well known. It is a wrapper unless an ordinary event follows it.
    undecided: Option<Object>,
    /// Whether the input has turned out to consist of wrappers.
    has_wrappers: bool,
    /// The member that holds the events, while an object that looks well known is read again.
    recognised: Option<&'static str>,
    /// The object whose array of events is being read, and what may follow that object.
    wrapper: Option<(Object, Expect)>,
    /// Whether the object in the making is a wrapper whose events have been taken out.
    is_emptied: bool,
    /// How many objects have ended, and what to warn of if the first stays the only one.
    objects: u64,
    if_alone: Option<(u64, Warning)>,
}

impl Json {
    pub(crate) fn new(records: Records) -> Self {
        Json { records, ..Json::default() }
    }

    /// Adds the event of a line that holds one valid object and nothing else, if it does.
    pub(crate) fn take_lone_object(&mut self, line: u64, text: &[u8], events: &mut Events) -> bool {
        let [b'{', rest @ ..] = text.trim_ascii() else { return false };
        self.scanner.begin(line);
        let taken = self.scanner.scan(rest, false, events).is_ok_and(|size| size == rest.len())
            && self.scanner.object.is_complete
            && self.scanner.object.add_to(events).and_then(|()| events.finish(line)).is_ok();
        if !taken {
            events.discard();
        }
        taken
    }

    fn release(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.held.take().map_or(Ok(()), |line| events.finish(line))
    }

    /// Takes one byte outside any object.
    fn between(&mut self, byte: u8, events: &mut Events) -> Result<(), BadLine> {
        self.scanner.count_lines(byte);
        if self.expect == Expect::ObjectOrArray && self.prefix.is_none() {
            let prefix = [MARK, EVENT_STREAM_PREFIX].into_iter().find(|prefix| prefix[0] == byte);
            self.prefix = prefix.map(|prefix| (prefix, 0));
        }
        if let Some((prefix, passed)) = self.prefix {
            self.prefix = Some((prefix, passed + 1)).filter(|_| passed + 1 < prefix.len());
            return if byte == prefix[passed] { Ok(()) } else { Err(self.unexpected(prefix[0])) };
        }
        match (self.expect, byte, &self.wrapper) {
            (Expect::ObjectOrArray, b'[', _) => self.decide(false, events)?,
            (Expect::ObjectOrArrayEnd, b']', Some((wrapper, _))) => {
                events.warn(wrapper.line, Warning::EmptyWrapper);
            }
            _ => {}
        }
        self.expect = match (self.expect, byte) {
            (_, b' ' | b'\t') => return Ok(()),
            (expect, b'\n' | b'\r' | RECORD_SEPARATOR) => expect,
            (Expect::ObjectOrArray, b'{') => Expect::ObjectOrArray,
            (Expect::ObjectOrArray, b'[') => Expect::ObjectOrArrayEnd,
            (Expect::ObjectOrArrayEnd | Expect::Object, b'{') => Expect::CommaOrArrayEnd,
            (Expect::ObjectOrArrayEnd | Expect::CommaOrArrayEnd, b']') => Expect::ObjectOrArray,
            (Expect::CommaOrArrayEnd, b',') => Expect::Object,
            _ => return Err(self.unexpected(byte)),
        };
        self.release(events)?;
        if byte == b'{' {
            self.scanner.begin(self.line());
            self.is_emptied = false;
        } else if byte == b']'
            && let Some((wrapper, expect)) = self.wrapper.take()
        {
            self.scanner.return_to(wrapper);
            (self.expect, self.is_emptied) = (expect, true);
        }
        Ok(())
    }

    fn unexpected(&self, byte: u8) -> BadLine {
        let expected = match self.expect {
            Expect::CommaOrArrayEnd => "',' or ']' after an object in an array",
            _ => "a JSON object",
        };
        BadLine::new(
            self.line(),
            format!("expected {expected}, but found '{}'", byte.escape_ascii()),
        )
    }

    /// The member whose array is to be read as events, in the object in the making.
    fn wanted(&self) -> Option<&str> {
        match &self.records {
            _ if self.wrapper.is_some() => None,
            Records::Named(name) => Some(name),
            _ => self.recognised,
        }
    }

    /// Takes bytes inside an object, at most up to its end, and returns how many.
    fn inside(&mut self, input: &[u8], events: &mut Events) -> Result<usize, BadLine> {
        let size = self.scanner.scan(input, self.wanted().is_some(), events)?;
        let checked = events
            .check_size(self.scanner.object.line, self.scanner.object.text.len() / MAX_EXPANSION);
        let may_wrap = self.records == Records::WellKnown
            && self.recognised.is_none()
            && self.expect == Expect::ObjectOrArray;
        // Only its end shows for sure that an object is a wrapper. One that is too large to wait for
        // cannot be an event either, so its beginning decides.
        if may_wrap && (self.scanner.object.is_complete || checked.is_err()) {
            let name = wrapper::well_known(&self.scanner.object);
            self.decide(name.is_some(), events)?;
            if name.is_some() && !self.has_wrappers && checked.is_ok() {
                self.undecided = Some(self.scanner.leave());
                return Ok(size);
            }
            if name.is_some() {
                (self.recognised, self.has_wrappers) = (name, true);
                let text = self.scanner.rewind();
                return self.take(&text, events).map(|()| size);
            }
        }
        let is_first = may_wrap && self.objects == 0;
        let ended = checked.and_then(|()| self.end_part(events));
        if is_first
            && (ended.is_err() || !self.scanner.is_inside())
            && let Some(name) = wrapper::likely(&self.scanner.object)
        {
            let hint = format!("if its array holds the events, give --records {name:?}");
            self.if_alone = Some((self.scanner.object.line, Warning::MayWrapEvents(name)));
            return ended.map(|()| size).map_err(|bad| bad.with_hint(&hint));
        }
        ended.map(|()| size)
    }

    /// Settles the first object by what follows it. Among ordinary events, no object is a wrapper.
    fn decide(&mut self, is_wrapper: bool, events: &mut Events) -> Result<(), BadLine> {
        if !is_wrapper && !self.has_wrappers && self.records == Records::WellKnown {
            self.records = Records::None;
        }
        let Some(first) = self.undecided.take() else { return Ok(()) };
        self.objects += 1;
        let Some(name) = wrapper::well_known(&first).filter(|_| is_wrapper) else {
            return first.add_to(events).and_then(|()| events.finish(first.line));
        };
        self.has_wrappers = true;
        let mut again = Json::new(Records::Named(name.into()));
        again.scanner.go_to_line(first.line);
        again.take(&first.text, events)
    }

    /// Acts on where the scan stopped: at the start of the array of events, or at the object's end.
    fn end_part(&mut self, events: &mut Events) -> Result<(), BadLine> {
        if self.wanted().is_some_and(|name| self.scanner.is_at_array(name)) {
            self.wrapper = Some((self.scanner.leave(), self.expect));
            self.expect = Expect::ObjectOrArrayEnd;
            return Ok(());
        }
        if self.scanner.is_inside() {
            return Ok(());
        }
        self.objects += 1;
        let Some(name) = self.wanted() else {
            self.held = Some(self.scanner.object.line);
            return self.scanner.object.add_to(events);
        };
        self.scanner.object.check()?;
        let fault = match self.recognised {
            _ if !self.is_emptied => format!("the object has no array {name:?} (--records)"),
            Some(_) if wrapper::well_known(&self.scanner.object).is_none() => format!(
                "the object is too large for one event, so its array was read as events, but its \
                 other members are not stored; to accept that, give --records {name}"
            ),
            _ => {
                self.recognised = None;
                return Ok(());
            }
        };
        Err(BadLine::new(self.scanner.object.line, fault))
    }

    /// Takes input that holds no zero byte.
    fn take(&mut self, mut input: &[u8], events: &mut Events) -> Result<(), BadLine> {
        while let Some((&byte, rest)) = input.split_first() {
            if self.scanner.is_inside() {
                input = &input[self.inside(input, events)?..];
                continue;
            }
            input = rest;
            if let Some(remnant) = self.remnant.as_mut().filter(|_| !b"\n\r".contains(&byte)) {
                remnant.push(byte);
                events.check_size(self.scanner.line(), remnant.len())?;
            } else {
                self.end_remnant(events)?;
                self.between(byte, events)?;
            }
        }
        Ok(())
    }

    fn end_remnant(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.remnant.take().map_or(Ok(()), |text| events.cut_line(self.line(), &text))
    }

    /// Takes a run of zeros. Outside an array, an object that it cuts is kept as a line of text.
    fn take_zero_run(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.decide(true, events)?;
        self.end_remnant(events)?;
        self.release(events)?;
        if !self.scanner.is_inside() {
            return Ok(());
        }
        if self.expect != Expect::ObjectOrArray {
            return Err(BadLine::new(
                self.scanner.object.line,
                "this object is cut off inside its array",
            ));
        }
        self.recognised = None;
        let object = self.scanner.leave();
        events.cut_line(object.line, object.text.trim_ascii_end())
    }
}

impl Parser for Json {
    fn feed(&mut self, mut input: &[u8], events: &mut Events) -> Result<(), BadLine> {
        loop {
            let before = self.zeros;
            self.zeros += take_zeros(&mut input);
            if before < ZERO_RUN_BYTES && self.zeros >= ZERO_RUN_BYTES {
                self.take_zero_run(events)?;
            }
            let Some(&first) = input.first() else { return Ok(()) };
            let zeros = std::mem::take(&mut self.zeros);
            if zeros > 0 && self.scanner.is_inside() {
                let fault = "the object is not valid JSON: it holds a zero byte";
                self.decide(true, events)?;
                return Err(BadLine::new(self.scanner.object.line, fault));
            }
            let starts_afresh = matches!(first, b'{' | b'[' | b'\n' | b'\r' | RECORD_SEPARATOR);
            if zeros >= ZERO_RUN_BYTES && self.expect == Expect::ObjectOrArray && !starts_afresh {
                self.remnant = Some(Vec::new());
            }
            let (text, rest) = input.split_at(memchr::memchr(0, input).unwrap_or(input.len()));
            self.take(text, events).or_else(|bad| self.decide(true, events).and(Err(bad)))?;
            input = rest;
        }
    }

    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.decide(true, events)?;
        if self.scanner.is_inside() {
            return Err(BadLine::new(
                self.scanner.object.line,
                "the input ends inside this object",
            ));
        }
        if let Some((prefix, _)) = self.prefix {
            return Err(self.unexpected(prefix[0]));
        }
        self.end_remnant(events)?;
        self.release(events)?;
        if let Some((line, warning)) = self.if_alone.take().filter(|_| self.objects == 1) {
            events.warn(line, warning);
        }
        match self.expect {
            Expect::ObjectOrArray => Ok(()),
            _ => Err(BadLine::new(self.line(), "the input ends before the array's ']'")),
        }
    }

    fn is_at_rest(&self) -> bool {
        self.expect == Expect::ObjectOrArray && !self.scanner.is_inside()
    }

    fn line(&self) -> u64 {
        self.scanner.line()
    }
}
