//! Dotted names, which reach into the JSON values of an event.
//!
//! `user.name` means the member `name` of the field `user`. A field or a member whose own name has
//! dots is found too, and a name passes through arrays as if they were not there.
//!
//! The JSON was checked when the event was appended. So the reader here only finds where values
//! begin and end, in one pass and without copying. Malformed text gives odd values, but no panic.

use std::borrow::Cow;

use super::{RawField, ValueKind};

/// The deepest nesting of objects and arrays that an event may have.
pub const MAX_JSON_DEPTH: usize = 128;

/// What to do with an array at the end of a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Arrays {
    /// Each element is a value.
    Elements,
    /// The array is one value.
    Whole,
}

/// A value that a name has reached.
#[derive(Debug, Clone, Copy)]
pub struct Node<'a> {
    /// How `bytes` are to be read.
    pub kind: ValueKind,
    /// The value as it is stored. A JSON string still has its quotes and escapes.
    pub bytes: &'a [u8],
}

impl<'a> Node<'a> {
    /// A value that is plain text.
    pub fn plain(bytes: &'a [u8]) -> Self {
        Node { kind: ValueKind::Text, bytes }
    }

    #[inline]
    fn is_json_starting_with(&self, byte: u8) -> bool {
        self.kind == ValueKind::Json && self.bytes.first() == Some(&byte)
    }

    /// Whether it is a JSON string.
    #[inline]
    pub fn is_json_string(&self) -> bool {
        self.is_json_starting_with(b'"')
    }

    /// Whether it is a JSON object.
    #[inline]
    pub fn is_object(&self) -> bool {
        self.is_json_starting_with(b'{')
    }

    /// Whether it is JSON's `null`.
    #[inline]
    pub fn is_null(&self) -> bool {
        self.is_json_starting_with(b'n')
    }

    /// The bytes that a match compares: the content of a JSON string, or any other value as it is.
    #[inline]
    pub fn text(&self) -> Cow<'a, [u8]> {
        if self.is_json_string() { unquote(self.bytes) } else { Cow::Borrowed(self.bytes) }
    }

    /// The kind of [`text`](Self::text).
    #[inline]
    pub fn text_kind(&self) -> ValueKind {
        if self.is_json_string() { ValueKind::Text } else { self.kind }
    }
}

/// Is shown every name and every plain value in a field.
pub trait Outline {
    /// What stands for a dotted name while the values under it are visited.
    type Name: Copy;

    /// Meets a member of an object, and returns what stands for its name.
    fn member(&mut self, parent: Self::Name, key: &[u8]) -> Self::Name;

    /// Meets a value that is neither an object nor an array.
    fn leaf(&mut self, name: Self::Name, value: Node<'_>);
}

impl<'a> RawField<'a> {
    /// The field's whole value.
    #[inline]
    pub fn as_node(&self) -> Node<'a> {
        Node { kind: self.kind, bytes: self.value }
    }

    /// Whether any value that `name` reaches in this field passes the test.
    #[inline]
    pub fn any_at(
        &self,
        name: &[u8],
        arrays: Arrays,
        test: &mut impl FnMut(Node<'a>) -> bool,
    ) -> bool {
        let Some(rest) = rest_of(name, self.name) else { return false };
        match self.kind {
            ValueKind::Json => Json(self.value).any_at(rest, arrays, MAX_JSON_DEPTH, test),
            _ => rest.is_none() && test(self.as_node()),
        }
    }

    /// Shows `outline` all that is in this field, for whose own name `name` stands.
    #[inline]
    pub fn outline<O: Outline>(&self, name: O::Name, outline: &mut O) {
        match self.kind {
            ValueKind::Json => Json(self.value).outline(name, MAX_JSON_DEPTH, outline),
            _ => outline.leaf(name, self.as_node()),
        }
    }
}

/// What is left of a dotted name below this key: `Some(None)` if the key is all of the name.
#[inline]
fn rest_of<'n>(name: &'n [u8], key: &[u8]) -> Option<Option<&'n [u8]>> {
    // Most keys fail on their length, which is cheaper to look at than their bytes.
    let rest = match name.get(key.len()..)? {
        [] => None,
        [b'.', rest @ ..] => Some(rest),
        _ => return None,
    };
    (name.first() == key.first() || key.is_empty()).then_some(())?;
    name.starts_with(key).then_some(rest)
}

/// The JSON text that has not been read yet.
struct Json<'a>(&'a [u8]);

impl<'a> Json<'a> {
    fn any_at(
        &mut self,
        rest: Option<&[u8]>,
        arrays: Arrays,
        depth_left: usize,
        test: &mut impl FnMut(Node<'a>) -> bool,
    ) -> bool {
        match (self.peek(), rest) {
            (b'[', _) if depth_left > 0 && (rest.is_some() || arrays == Arrays::Elements) => {
                self.take(1);
                while self.has_item() {
                    if self.any_at(rest, arrays, depth_left - 1, test) {
                        return true;
                    }
                }
            }
            (b'{', Some(name)) if depth_left > 0 => {
                self.take(1);
                while self.has_item() {
                    match rest_of(name, &self.key()) {
                        Some(rest) if self.any_at(rest, arrays, depth_left - 1, test) => {
                            return true;
                        }
                        Some(_) => {}
                        None => drop(self.value()),
                    }
                }
            }
            (_, Some(_)) => drop(self.value()),
            (_, None) => return test(self.value()),
        }
        false
    }

    fn outline<O: Outline>(&mut self, name: O::Name, depth_left: usize, outline: &mut O) {
        let opener = self.peek();
        if depth_left == 0 || !matches!(opener, b'{' | b'[') {
            return outline.leaf(name, self.value());
        }
        self.take(1);
        while self.has_item() {
            let name = if opener == b'{' { outline.member(name, &self.key()) } else { name };
            self.outline(name, depth_left - 1, outline);
        }
    }

    /// Moves past spaces and separators, and returns the next byte, or 0 at the end.
    #[inline]
    fn peek(&mut self) -> u8 {
        while let [b' ' | b',' | b':', rest @ ..] = self.0 {
            self.0 = rest;
        }
        self.0.first().copied().unwrap_or(0)
    }

    #[inline]
    fn take(&mut self, len: usize) -> &'a [u8] {
        let taken;
        (taken, self.0) = self.0.split_at(len.min(self.0.len()));
        taken
    }

    /// Whether the open object or array goes on. If it does not, its closing bracket is taken.
    #[inline]
    fn has_item(&mut self) -> bool {
        let is_closed = matches!(self.peek(), b'}' | b']' | 0);
        self.take(usize::from(is_closed));
        !is_closed
    }

    #[inline]
    fn key(&mut self) -> Cow<'a, [u8]> {
        unquote(self.take(string_len(self.0)))
    }

    #[inline]
    fn value(&mut self) -> Node<'a> {
        let len = match self.peek() {
            b'"' => string_len(self.0),
            b'{' | b'[' => container_len(self.0),
            _ => {
                let is_end = |byte: &u8| matches!(byte, b',' | b'}' | b']' | b' ');
                self.0.iter().position(is_end).unwrap_or(self.0.len())
            }
        };
        Node { kind: ValueKind::Json, bytes: self.take(len) }
    }
}

/// The length of the string that `json` starts with, its quotes included.
#[inline]
fn string_len(json: &[u8]) -> usize {
    let mut at = 1;
    while let Some(byte) = json.get(at) {
        match byte {
            b'"' => break,
            b'\\' => at += 2,
            _ => at += 1,
        }
    }
    at + 1
}

/// The length of the object or array that `json` starts with.
fn container_len(json: &[u8]) -> usize {
    let (mut at, mut depth) = (0, 0_usize);
    while let Some(byte) = json.get(at) {
        match byte {
            b'"' => at += string_len(&json[at..]) - 1,
            b'{' | b'[' => depth += 1,
            b'}' | b']' if depth == 1 => break,
            b'}' | b']' => depth -= 1,
            _ => {}
        }
        at += 1;
    }
    at + 1
}

#[inline]
fn unquote(string: &[u8]) -> Cow<'_, [u8]> {
    unescape(string.get(1..string.len().saturating_sub(1)).unwrap_or_default())
}

/// JSON text with each escape replaced by its character. Half a surrogate pair becomes U+FFFD.
#[inline]
pub fn unescape(json: &[u8]) -> Cow<'_, [u8]> {
    let has_escapes = json.iter().fold(false, |found, byte| found | (*byte == b'\\'));
    if has_escapes { Cow::Owned(replace_escapes(json)) } else { Cow::Borrowed(json) }
}

fn replace_escapes(mut json: &[u8]) -> Vec<u8> {
    let mut text = Vec::with_capacity(json.len());
    while let Some(&byte) = json.first() {
        if json.starts_with(br"\u") && json.len() >= 6 {
            let units = std::iter::from_fn(|| take_code_unit(&mut json));
            for character in char::decode_utf16(units) {
                let character = character.unwrap_or(char::REPLACEMENT_CHARACTER);
                text.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            }
            continue;
        }
        let (meant, len) = match (byte, json.get(1)) {
            (b'\\', Some(b'b')) => (0x08, 2),
            (b'\\', Some(b'f')) => (0x0c, 2),
            (b'\\', Some(b'n')) => (b'\n', 2),
            (b'\\', Some(b'r')) => (b'\r', 2),
            (b'\\', Some(b't')) => (b'\t', 2),
            (b'\\', Some(&itself)) => (itself, 2),
            _ => (byte, 1),
        };
        text.push(meant);
        json = &json[len..];
    }
    text
}

/// Takes one `\uXXXX` from the start of `json`.
fn take_code_unit(json: &mut &[u8]) -> Option<u16> {
    let (digits, rest) = json.strip_prefix(br"\u")?.split_at_checked(4)?;
    *json = rest;
    let unit = str::from_utf8(digits).ok().and_then(|hex| u16::from_str_radix(hex, 16).ok());
    Some(unit.unwrap_or(char::REPLACEMENT_CHARACTER as u16))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn values(json: &[u8], name: &str, arrays: Arrays) -> Vec<String> {
        let mut found = Vec::new();
        let field = RawField { name: b"a", kind: ValueKind::Json, value: json };
        field.any_at(name.as_bytes(), arrays, &mut |node| {
            found.push(String::from_utf8_lossy(&node.text()).into_owned());
            false
        });
        found
    }

    #[test]
    fn a_name_passes_through_arrays_spaces_escapes_and_keys_with_dots() {
        let json =
            br#" { "x" : "}\"" , "b" : [ {"c":1} , [{"\u0063":[2, "\t"]}], 7 ], "b.c":{"d":[]} } "#;
        assert_eq!(values(json, "a.b.c", Arrays::Elements), ["1", "2", "\t", r#"{"d":[]}"#]);
        assert_eq!(values(json, "a.b.c", Arrays::Whole)[1], r#"[2, "\t"]"#);
        assert_eq!(values(json, "a.x", Arrays::Elements), ["}\""]);
        for absent in ["a.b.c.d", "a.c", "a.", "a.bc", "ab", "a.x.y"] {
            assert_eq!(values(json, absent, Arrays::Elements), [""; 0], "{absent}");
        }
    }

    #[test]
    fn half_a_surrogate_pair_becomes_one_replacement_character() {
        let text = unescape(br"\ud83d\ude00 \ud83d\u00eb \ude00 \\u0041\/");
        assert_eq!(str::from_utf8(&text), Ok("😀 \u{fffd}ë \u{fffd} \\u0041/"));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn malformed_json_gives_no_more_values_than_it_has_bytes(json in r#"[\[\]{}",:\\ub0 ]{0,24}"#) {
            for name in ["a", "a.b", "a.b.b"] {
                prop_assert!(values(json.as_bytes(), name, Arrays::Elements).len() <= json.len() + 1);
            }
        }
    }
}
