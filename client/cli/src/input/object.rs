//! Turns one JSON object into fields. A string becomes text, and any other value is kept as it was
//! written, less the white space, so that order, nesting and every digit survive.

use std::borrow::Cow;
use std::fmt;

use inkwal::{Value, compact_json};
use serde::Deserializer as _;
use serde::de::{IgnoredAny, Visitor};
use serde_json::value::RawValue;

use super::events::printable;
use super::{BadLine, Events, Warning};

/// Offsets in the object's text: the name lies before the colon, and the value after it.
#[derive(Debug, Default, Clone, Copy)]
pub(super) struct Member {
    pub(super) start: usize,
    pub(super) colon: usize,
    pub(super) end: usize,
}

impl Member {
    pub(super) fn at(start: usize) -> Self {
        Member { start, colon: start, end: start }
    }
}

#[derive(Debug, Default)]
pub(super) struct Object {
    /// The line that it starts on.
    pub(super) line: u64,
    pub(super) text: Vec<u8>,
    pub(super) members: Vec<Member>,
}

impl Object {
    pub(super) fn begin(&mut self, line: u64) {
        self.line = line;
        self.text.clear();
        self.text.push(b'{');
        self.members.clear();
    }

    pub(super) fn add_to(&self, events: &mut Events) -> Result<(), BadLine> {
        if let Err(error) = serde_json::from_slice::<IgnoredAny>(&self.text) {
            return Err(self.invalid(error));
        }
        let from_journal = self
            .members()
            .any(|(name, _)| matches!(name, br#""__CURSOR""# | br#""__REALTIME_TIMESTAMP""#));
        for (name, value) in self.members() {
            let name = unquote(name).unwrap_or(name.into());
            let name = &*events.name(self.line, &name);
            if !(from_journal && is_journald_name(name) && self.add_spelled(name, value, events)?) {
                self.add_value(name, value, events)?;
            }
        }
        Ok(())
    }

    fn members(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let part = |from: usize, to: usize| self.text[from..to].trim_ascii();
        self.members.iter().map(move |at| (part(at.start, at.colon), part(at.colon + 1, at.end)))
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

    fn invalid(&self, error: serde_json::Error) -> BadLine {
        // serde_json counts only LF, and counts from the object's start.
        let mut text = self.text.clone();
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
fn unquote(json: &[u8]) -> Option<Cow<'_, [u8]>> {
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
