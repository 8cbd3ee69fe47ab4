//! Finds the objects in JSON input: on lines of their own, spread over lines, or in an array.
//!
//! This only follows brackets and strings, to bound an object's size and depth while it arrives
//! and to note where its members are. [`object`](super::object) judges what is inside.

use super::lines::MARK;
use super::object::{Member, Object};
use super::{BadLine, Events, Parser};

/// The object itself is the first level.
const MAX_DEPTH: usize = 128;
/// An object may be this many times larger than its event: journalctl spells a byte as `255,`.
const MAX_EXPANSION: usize = 4;
/// `journalctl -o json-seq` puts this before each object.
const RECORD_SEPARATOR: u8 = 0x1e;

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
pub(super) struct Json {
    expect: Expect,
    lines_ended: u64,
    after_cr: bool,
    /// How much of a byte-order mark was just passed.
    mark_bytes: usize,
    object: Object,
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// The last byte of the object that was not white space.
    previous: u8,
    member: Member,
    /// The line of an event that is ready but for this: the rest of its line may still be bad.
    held: Option<u64>,
}

impl Json {
    fn count_lines(&mut self, byte: u8) {
        let ends = byte == b'\r' || (byte == b'\n' && !self.after_cr);
        self.after_cr = byte == b'\r';
        self.lines_ended += u64::from(ends);
    }

    fn release(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.held.take().map_or(Ok(()), |line| events.finish(line))
    }

    /// Takes one byte outside any object.
    fn between(&mut self, byte: u8, events: &mut Events) -> Result<(), BadLine> {
        self.count_lines(byte);
        if self.expect == Expect::ObjectOrArray && byte == MARK[self.mark_bytes] {
            self.mark_bytes = (self.mark_bytes + 1) % MARK.len();
            return Ok(());
        }
        self.expect = match (self.expect, byte) {
            _ if self.mark_bytes > 0 => return Err(self.unexpected(MARK[0])),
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
            self.object.begin(self.line());
            (self.depth, self.previous) = (1, byte);
            self.member = Member::at(1);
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

    /// Takes bytes inside an object, up to its end, and returns how many.
    fn inside(&mut self, input: &[u8], events: &mut Events) -> Result<usize, BadLine> {
        let base = self.object.text.len();
        let mut at = 0;
        while self.depth > 0
            && let Some(&byte) = input.get(at)
        {
            if self.in_string {
                at += self.pass_string(&input[at..]);
                continue;
            }
            at += 1;
            self.count_lines(byte);
            match byte {
                b' ' | b'\t' | b'\n' | b'\r' => continue,
                b'"' => self.in_string = true,
                // No value can start here, so a closing bracket was lost, and waiting for it
                // would swallow every line that follows.
                b'{' | b'[' if !matches!(self.previous, b':' | b',' | b'[') => self.depth = 0,
                b'{' | b'[' if self.depth == MAX_DEPTH => {
                    let fault = format!("the object is nested deeper than {MAX_DEPTH} levels");
                    return Err(BadLine::new(self.object.line, fault));
                }
                b'{' | b'[' => self.depth += 1,
                b':' if self.depth == 1 => self.member.colon = base + at - 1,
                b',' | b'}' if self.depth == 1 => {
                    self.end_member(base + at - 1, events)?;
                    self.depth -= usize::from(byte == b'}');
                }
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
            self.previous = byte;
        }
        self.object.text.extend_from_slice(&input[..at]);
        events.check_size(self.object.line, self.object.text.len() / MAX_EXPANSION)?;
        if self.depth == 0 {
            self.object.add_to(events)?;
            self.held = Some(self.object.line);
        }
        Ok(at)
    }

    /// Passes over bytes of a string, up to its end or an escape, and returns how many.
    fn pass_string(&mut self, input: &[u8]) -> usize {
        if std::mem::take(&mut self.escaped) {
            return 1;
        }
        let stop = input.iter().position(|&byte| matches!(byte, b'"' | b'\\' | ..b' '));
        let Some(stop) = stop else { return input.len() };
        match input[stop] {
            b'"' => self.in_string = false,
            b'\\' => self.escaped = true,
            // No string holds a line end or the like: the object cannot become valid.
            _ => self.depth = 0,
        }
        stop + 1
    }

    fn end_member(&mut self, end: usize, events: &Events) -> Result<(), BadLine> {
        let member = std::mem::replace(&mut self.member, Member::at(end + 1));
        if member.colon > member.start {
            self.object.members.push(Member { end, ..member });
        }
        events.check_fields(self.object.line, self.object.members.len())
    }
}

impl Parser for Json {
    fn feed(&mut self, mut input: &[u8], events: &mut Events) -> Result<(), BadLine> {
        while let Some((&byte, rest)) = input.split_first() {
            if self.depth == 0 {
                self.between(byte, events)?;
                input = rest;
            } else {
                input = &input[self.inside(input, events)?..];
            }
        }
        Ok(())
    }

    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine> {
        if self.depth > 0 {
            return Err(BadLine::new(self.object.line, "the input ends inside this object"));
        }
        if self.mark_bytes > 0 {
            return Err(self.unexpected(MARK[0]));
        }
        self.release(events)?;
        match self.expect {
            Expect::ObjectOrArray => Ok(()),
            _ => Err(BadLine::new(self.line(), "the input ends before the array's ']'")),
        }
    }

    fn line(&self) -> u64 {
        self.lines_ended + 1
    }
}
