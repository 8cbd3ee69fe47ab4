//! Turns one JSON object into fields. A string becomes text, and any other value is kept as it was
//! written, less the white space, so that order, nesting and every digit survive.

use std::borrow::Cow;
use std::fmt;

use inkwal::{Value, compact_json};
use serde::Deserializer as _;
use serde::de::{IgnoredAny, Visitor};
use serde_json::value::RawValue;

use crate::events::{BadLine, Events, printable};
use crate::warning::Warning;

/// What Python's `json` writes for numbers that JSON cannot hold.
const NOT_FINITE: [&[u8]; 3] = [b"NaN", b"Infinity", b"-Infinity"];

/// Offsets in the object's text: the name lies before the colon, and the value after it.
#[derive(Debug, Default, Clone, Copy)]
struct Member {
    start: usize,
    colon: usize,
    end: usize,
}

impl Member {
    fn at(start: usize) -> Self {
        Member { start, colon: start, end: start }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Object {
    /// The line that it starts on.
    pub(crate) line: u64,
    pub(crate) text: Vec<u8>,
    /// Whether its closing brace has come.
    pub(crate) is_complete: bool,
    members: Vec<Member>,
    /// The member that is arriving.
    open: Member,
}

impl Object {
    pub(crate) fn begin(&mut self, line: u64) {
        self.line = line;
        self.text.clear();
        self.text.push(b'{');
        self.members.clear();
        (self.open, self.is_complete) = (Member::at(1), false);
    }

    /// Notes the offset of the colon after a member's name.
    pub(crate) fn begin_value(&mut self, colon: usize) {
        self.open.colon = colon;
    }

    /// Notes the offset of the comma or the brace after a member, and returns how many there are.
    pub(crate) fn end_member(&mut self, end: usize) -> usize {
        let member = std::mem::replace(&mut self.open, Member::at(end + 1));
        if member.colon > member.start {
            self.members.push(Member { end, ..member });
        }
        self.members.len()
    }

    /// Whether the member that is arriving has this name.
    pub(crate) fn is_in_member(&self, name: &str) -> bool {
        let open = self.text.get(self.open.start..self.open.colon).unwrap_or_default();
        unquote(open.trim_ascii()).is_some_and(|open| *open == *name.as_bytes())
    }

    /// Checks that it is JSON, and says whether that takes quotes around a `NaN` or the like.
    pub(crate) fn check(&self) -> Result<bool, BadLine> {
        if serde_json::from_slice::<IgnoredAny>(&self.text).is_ok() {
            return Ok(false);
        }
        let text = quote_not_finite(&self.text);
        match serde_json::from_slice::<IgnoredAny>(&text) {
            Ok(_) => Ok(true),
            Err(error) => Err(self.invalid(text, error)),
        }
    }

    pub(crate) fn add_to(&self, events: &mut Events) -> Result<(), BadLine> {
        let needs_quotes = self.check()?;
        let from_journal = self
            .members()
            .any(|(name, _)| matches!(name, br#""__CURSOR""# | br#""__REALTIME_TIMESTAMP""#));
        for (name, value) in self.members() {
            let quoted = needs_quotes.then(|| quote_not_finite(value));
            let value = quoted.as_deref().unwrap_or(value);
            let name = unquote(name).unwrap_or(name.into());
            let name = &*events.name(self.line, &name);
            if !(from_journal && is_journald_name(name) && self.add_spelled(name, value, events)?) {
                self.add_value(name, value, events)?;
            }
        }
        Ok(())
    }

    /// Each member's name, in its quotes, and its value. The last may still be arriving.
    pub(crate) fn members(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let part = |from: usize, to: usize| self.text[from..to].trim_ascii();
        let is_open = (self.open.start + 1..self.text.len()).contains(&self.open.colon);
        let open = is_open.then_some(Member { end: self.text.len(), ..self.open });
        let all = self.members.iter().copied().chain(open);
        all.map(move |at| (part(at.start, at.colon), part(at.colon + 1, at.end)))
    }

    fn add_value(&self, name: &str, json: &[u8], events: &mut Events) -> Result<(), BadLine> {
        match (unquote(json), str::from_utf8(json)) {
            (Some(text), Err(_)) => events.text(self.line, name, &text),
            (None, Err(_)) => events.text(self.line, name, &compact_bytes(json)),
            (Some(Cow::Borrowed(_)), Ok(json)) => {
                events.field(self.line, name, Value::Text(&json[1..json.len() - 1]))
            }
            (Some(ref text), Ok(_)) if let Ok(text) = str::from_utf8(text) => {
                events.field(self.line, name, Value::Text(text))
            }
            // This takes a string with half a surrogate pair too, which only JSON can spell.
            (_, Ok(json)) => events.field(self.line, name, Value::Json(&compact_json(json))),
        }
    }

    /// Adds a value that journalctl spelled as an array: bytes, or the values of a repeated name.
    /// Says whether it was one.
    fn add_spelled(&self, name: &str, json: &[u8], events: &mut Events) -> Result<bool, BadLine> {
        if json == b"null" {
            events.warn(self.line, Warning::ValueLeftOut);
        }
        if !json.starts_with(b"[") {
            return Ok(false);
        }
        if let Some(bytes) = spelled_bytes(json) {
            return events.field(self.line, name, Value::Bytes(&bytes)).map(|()| true);
        }
        // Counting takes no memory, however long the array is.
        let count = serde_json::from_slice::<Vec<IgnoredAny>>(json).map_or(0, |items| items.len());
        if count < 2 || events.check_fields(self.line, count).is_err() {
            return Ok(false);
        }
        let Ok(values) = serde_json::from_slice::<Vec<&RawValue>>(json) else { return Ok(false) };
        let values = values.iter().map(|value| value.get().as_bytes());
        let is_plain = |json: &[u8]| json.starts_with(b"\"") || json == b"null";
        let is_value = |json| is_plain(json) || spelled_bytes(json).is_some();
        if !values.clone().all(is_value) {
            return Ok(false);
        }
        for json in values {
            if !self.add_spelled(name, json, events)? {
                self.add_value(name, json, events)?;
            }
        }
        Ok(true)
    }

    fn invalid(&self, mut text: Vec<u8>, error: serde_json::Error) -> BadLine {
        // serde_json counts only LF, and counts from the object's start.
        if !text.contains(&b'\n') {
            text.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
        }
        let error = serde_json::from_slice::<IgnoredAny>(&text).err().unwrap_or(error);
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        // Column 0 is the end of the line before.
        let lines_down = error.line().saturating_sub(if error.column() == 0 { 2 } else { 1 });
        let place = match lines_down {
            0 => String::new(),
            _ => format!(" on line {}", self.line + lines_down as u64),
        };
        let line = text.split(|byte| *byte == b'\n').nth(error.line().saturating_sub(1));
        let found = match word_at(line.unwrap_or_default(), error.column()) {
            [] => String::new(),
            word => format!(" at '{:.20}'", String::from_utf8_lossy(word)),
        };
        BadLine::new(self.line, format!("the object is not valid JSON: {cause}{found}{place}"))
    }
}

/// The same JSON, with each value that is one of [`NOT_FINITE`] as a string.
fn quote_not_finite(mut json: &[u8]) -> Vec<u8> {
    let mut out = Vec::with_capacity(json.len());
    let mut in_string = false;
    while let Some(&byte) = json.first() {
        let is_value = |word: &&[u8]| {
            let after = json.strip_prefix(*word).map(|rest| rest.trim_ascii_start().first());
            matches!(after, Some(None | Some(b',' | b']' | b'}')))
        };
        if !in_string && let Some(word) = NOT_FINITE.into_iter().find(is_value) {
            out.extend([b"\"", word, b"\""].concat());
            json = &json[word.len()..];
            continue;
        }
        in_string ^= byte == b'"';
        let size = if in_string && byte == b'\\' { json.len().min(2) } else { 1 };
        out.extend_from_slice(&json[..size]);
        json = &json[size..];
    }
    out
}

/// The word, or else the one byte, in this column. Columns start at 1.
fn word_at(line: &[u8], column: usize) -> &[u8] {
    let in_word = |byte: &&u8| !b" \t\r\"{}[]:,".contains(byte);
    let Some(at) = column.checked_sub(1).filter(|at| *at < line.len()) else { return &[] };
    match line[at..].iter().take_while(in_word).count() {
        0 => line[at..=at].trim_ascii(),
        after => &line[at - line[..at].iter().rev().take_while(in_word).count()..at + after],
    }
}

/// Compacts JSON in an unknown code page, by way of Latin-1, which has a character for each byte.
fn compact_bytes(json: &[u8]) -> Vec<u8> {
    let latin1: String = json.iter().copied().map(char::from).collect();
    compact_json(&latin1).chars().map(|character| character as u8).collect()
}

fn is_journald_name(name: &str) -> bool {
    name.bytes().all(|byte| matches!(byte, b'A'..=b'Z' | b'0'..=b'9' | b'_'))
}

/// The bytes of an array of numbers, if journalctl would have written them that way.
fn spelled_bytes(json: &[u8]) -> Option<Vec<u8>> {
    serde_json::from_slice::<Vec<u8>>(json).ok().filter(|bytes| printable(bytes).is_none())
}

/// The content of a valid JSON value, if it is a string. It need not be UTF-8.
pub(crate) fn unquote(json: &[u8]) -> Option<Cow<'_, [u8]>> {
    struct AnyBytes;

    impl Visitor<'_> for AnyBytes {
        type Value = Vec<u8>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a string")
        }

        fn visit_bytes<E>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
            Ok(bytes.to_vec())
        }
    }

    let inner = json.strip_prefix(b"\"")?.strip_suffix(b"\"")?;
    if !inner.contains(&b'\\') {
        return Some(Cow::Borrowed(inner));
    }
    serde_json::Deserializer::from_slice(json).deserialize_bytes(AnyBytes).ok().map(Cow::Owned)
}
