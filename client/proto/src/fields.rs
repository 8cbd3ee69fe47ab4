//! The one encoding of a list of fields, the same on the wire, on disk and under a hash.
//!
//! A field is `varint(name length) name varint(value length * 4 + kind) value`. Only the shortest
//! form of a varint is accepted, so equal content always has equal bytes.

mod levels;
mod nested;

use std::borrow::Cow;

pub use nested::{Arrays, MAX_JSON_DEPTH, Node, Outline, unescape};

/// A field's value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// UTF-8 text.
    Text(&'a str),
    /// Any bytes.
    Bytes(&'a [u8]),
    /// One JSON value on one line, kept as it was written.
    Json(&'a str),
}

impl<'a> Value<'a> {
    /// The bytes that a match compares.
    pub fn as_bytes(&self) -> &'a [u8] {
        match *self {
            Value::Text(text) | Value::Json(text) => text.as_bytes(),
            Value::Bytes(bytes) => bytes,
        }
    }

    /// The value as text, with U+FFFD in place of bytes that are not UTF-8.
    pub fn to_text(&self) -> Cow<'a, str> {
        match *self {
            Value::Text(text) | Value::Json(text) => Cow::Borrowed(text),
            Value::Bytes(bytes) => String::from_utf8_lossy(bytes),
        }
    }
}

/// A name and its value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Field<'a> {
    /// Keeps its case, and may repeat within an event.
    pub name: &'a str,
    /// The value.
    pub value: Value<'a>,
}

/// Bytes that do not follow the encoding.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

/// How a value's bytes are to be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum ValueKind {
    Text = 0,
    Bytes = 1,
    Json = 2,
}

/// A field whose text is not checked for UTF-8, for scans that only compare bytes.
#[derive(Debug, Clone, Copy)]
#[allow(missing_docs)]
pub struct RawField<'a> {
    pub name: &'a [u8],
    pub kind: ValueKind,
    pub value: &'a [u8],
}

impl<'a> RawField<'a> {
    /// Appends its encoding to `out`.
    #[inline]
    pub fn put(self, out: &mut Vec<u8>) {
        out.reserve(self.name.len() + self.value.len() + 8);
        put_prefixed(out, self.name);
        put_varint(out, (self.value.len() as u64) << 2 | self.kind as u64);
        out.extend_from_slice(self.value);
    }

    /// Checks the text.
    #[inline]
    pub fn decode(self) -> Result<Field<'a>, Malformed> {
        let text = |bytes| str::from_utf8(bytes).map_err(|_| Malformed("text that is not UTF-8"));
        let value = match self.kind {
            ValueKind::Text => Value::Text(text(self.value)?),
            ValueKind::Bytes => Value::Bytes(self.value),
            ValueKind::Json => Value::Json(text(self.value)?),
        };
        Ok(Field { name: text(self.name)?, value })
    }
}

/// Walks encoded fields. As an iterator it ends at the first fault; `try_next` reports it.
#[derive(Debug, Clone)]
pub struct RawFields<'a>(pub &'a [u8]);

impl<'a> RawFields<'a> {
    /// The next field, or `None` at the end.
    // As a call, passing its result through memory costs more than the parsing.
    #[inline(always)]
    pub fn try_next(&mut self) -> Result<Option<RawField<'a>>, Malformed> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let mut rest = std::mem::take(&mut self.0);
        let name = take_prefixed(&mut rest)?;
        let tagged_len = take_varint(&mut rest)?;
        let kind = match tagged_len & 3 {
            0 => ValueKind::Text,
            1 => ValueKind::Bytes,
            2 => ValueKind::Json,
            _ => return Err(Malformed("an unknown kind of value")),
        };
        let value = take(&mut rest, tagged_len >> 2)?;
        self.0 = rest;
        Ok(Some(RawField { name, kind, value }))
    }
}

impl<'a> Iterator for RawFields<'a> {
    type Item = RawField<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<RawField<'a>> {
        self.try_next().ok()?
    }
}

/// The fields of an event or a sender, in order.
#[derive(Debug, Clone)]
pub struct Fields<'a>(pub(crate) RawFields<'a>);

impl<'a> Iterator for Fields<'a> {
    type Item = Field<'a>;

    #[inline]
    fn next(&mut self) -> Option<Field<'a>> {
        self.0.next()?.decode().ok()
    }
}

impl<'a> Fields<'a> {
    pub(crate) fn get(mut self, name: &str) -> Option<Value<'a>> {
        Some(self.0.find(|field| field.name == name.as_bytes())?.decode().ok()?.value)
    }
}

/// Appends one encoded field to `out`.
pub fn put_field(out: &mut Vec<u8>, name: &str, value: Value<'_>) {
    let kind = match value {
        Value::Text(_) => ValueKind::Text,
        Value::Bytes(_) => ValueKind::Bytes,
        Value::Json(_) => ValueKind::Json,
    };
    RawField { name: name.as_bytes(), kind, value: value.as_bytes() }.put(out);
}

/// Appends a name or a value as a line of `name=value` pairs shows it: in quotes if it could be
/// taken for more than one word. `put_text` appends the text itself.
pub fn put_word(word: &[u8], out: &mut Vec<u8>, put_text: impl Fn(&[u8], &mut Vec<u8>)) {
    if !word.is_empty() && !word.iter().any(|byte| matches!(byte, b' ' | b'\t' | b'"' | b'=')) {
        return put_text(word, out);
    }
    let escaped = word
        .iter()
        .flat_map(|&byte| matches!(byte, b'"' | b'\\').then_some(b'\\').into_iter().chain([byte]));
    out.push(b'"');
    put_text(&escaped.collect::<Vec<u8>>(), out);
    out.push(b'"');
}

pub(crate) fn put_prefixed(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

#[inline(always)]
pub(crate) fn take_prefixed<'a>(input: &mut &'a [u8]) -> Result<&'a [u8], Malformed> {
    let len = take_varint(input)?;
    take(input, len)
}

fn put_varint(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

#[inline(always)]
fn take_varint(input: &mut &[u8]) -> Result<u64, Malformed> {
    let (number, rest) = match **input {
        [low @ ..0x80, ref rest @ ..] => (u64::from(low), rest),
        [low, high @ 1..0x80, ref rest @ ..] => {
            (u64::from(low & 0x7f) | u64::from(high) << 7, rest)
        }
        _ => split_varint(input)?,
    };
    *input = rest;
    Ok(number)
}

#[cold]
fn split_varint(mut input: &[u8]) -> Result<(u64, &[u8]), Malformed> {
    let mut number = 0;
    for place in 0..5 {
        let byte = *input.split_off_first().ok_or(Malformed("a length that is cut off"))?;
        number |= u64::from(byte & 0x7f) << (7 * place);
        match byte {
            0 if place > 0 => break,
            ..0x80 => return Ok((number, input)),
            _ => {}
        }
    }
    Err(Malformed("an overlong length"))
}

#[inline]
fn take<'a>(input: &mut &'a [u8], len: u64) -> Result<&'a [u8], Malformed> {
    let len = usize::try_from(len).unwrap_or(usize::MAX);
    input.split_off(..len).ok_or(Malformed("a length that runs past the end"))
}
