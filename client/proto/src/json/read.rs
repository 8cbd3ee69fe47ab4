//! Reads JSON straight into a type, so that it takes no more memory than that type does.

use serde::de::value::{MapAccessDeserializer, StringDeserializer};
use serde::de::{Deserialize, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::error::Error;

/// Bounds the recursion. No message comes near it.
const MAX_DEPTH: usize = 32;

type Result<T> = std::result::Result<T, Error>;

/// Reads exactly one value.
pub(crate) fn read<'de, T: Deserialize<'de>>(json: &[u8]) -> Result<T> {
    let rest = str::from_utf8(json).map_err(|_| expected("UTF-8"))?;
    let mut reader = Reader { rest, depth: 0 };
    let value = T::deserialize(&mut reader)?;
    if reader.peek().is_none() { Ok(value) } else { Err(expected("the end")) }
}

fn expected(what: &str) -> Error {
    Error::Malformed(format!("expected {what} in the JSON"))
}

struct Reader<'a> {
    rest: &'a str,
    depth: usize,
}

impl<'a> Reader<'a> {
    /// Skips white space, and returns the character after it.
    fn peek(&mut self) -> Option<char> {
        self.rest = self.rest.trim_start_matches([' ', '\t', '\r', '\n']);
        self.rest.chars().next()
    }

    /// Takes this token if it comes next.
    fn take(&mut self, token: &str) -> bool {
        self.peek();
        self.rest.strip_prefix(token).inspect(|rest| self.rest = rest).is_some()
    }

    fn demand(&mut self, token: &str) -> Result<()> {
        if self.take(token) { Ok(()) } else { Err(expected(&format!("'{token}'"))) }
    }

    fn take_until(&mut self, is_end: impl Fn(char) -> bool) -> &'a str {
        let (taken, rest) = self.rest.split_at(self.rest.find(is_end).unwrap_or(self.rest.len()));
        self.rest = rest;
        taken
    }

    fn next_char(&mut self) -> Option<char> {
        let mut chars = self.rest.chars();
        let next = chars.next();
        self.rest = chars.as_str();
        next
    }

    fn string(&mut self) -> Result<String> {
        self.demand("\"")?;
        let mut text = String::new();
        loop {
            text.push_str(self.take_until(|next| matches!(next, '"' | '\\' | ..' ')));
            match self.next_char() {
                Some('"') => return Ok(text),
                Some('\\') => text.push(self.escape().ok_or_else(|| expected("a valid escape"))?),
                _ => return Err(expected("the end of a string")),
            }
        }
    }

    /// Reads what follows a backslash.
    fn escape(&mut self) -> Option<char> {
        match self.next_char()? {
            same @ ('"' | '\\' | '/') => Some(same),
            'b' => Some('\x08'),
            'f' => Some('\x0c'),
            'n' => Some('\n'),
            'r' => Some('\r'),
            't' => Some('\t'),
            'u' => {
                let first = self.utf16_unit()?;
                char::from_u32(first.into()).or_else(|| {
                    self.rest = self.rest.strip_prefix("\\u")?;
                    char::decode_utf16([first, self.utf16_unit()?]).next()?.ok()
                })
            }
            _ => None,
        }
    }

    fn utf16_unit(&mut self) -> Option<u16> {
        (0..4).try_fold(0, |unit, _| Some(unit << 4 | self.next_char()?.to_digit(16)? as u16))
    }

    fn number<'de, V: Visitor<'de>>(&mut self, visitor: V) -> Result<V::Value> {
        let digits =
            self.take_until(|next| !matches!(next, '0'..='9' | '-' | '+' | '.' | 'e' | 'E'));
        if let Ok(number) = digits.parse() {
            visitor.visit_u64(number)
        } else if let Ok(number) = digits.parse() {
            visitor.visit_i64(number)
        } else {
            visitor.visit_f64(digits.parse().map_err(|_| expected("a number"))?)
        }
    }

    /// Lets `visit` read the items of an array or an object, all of which it must take.
    fn nested<T>(
        &mut self,
        [open, close]: [&'static str; 2],
        visit: impl FnOnce(Items<'_, 'a>) -> Result<T>,
    ) -> Result<T> {
        self.demand(open)?;
        if self.depth == MAX_DEPTH {
            return Err(expected("less nesting"));
        }
        self.depth += 1;
        let value = visit(Items { reader: self, close, is_first: true })?;
        self.depth -= 1;
        self.demand(close).map(|()| value)
    }
}

impl<'de> Deserializer<'de> for &mut Reader<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.peek() {
            Some('{') => self.nested(["{", "}"], |members| visitor.visit_map(members)),
            Some('[') => self.nested(["[", "]"], |elements| visitor.visit_seq(elements)),
            Some('"') => visitor.visit_string(self.string()?),
            Some('0'..='9' | '-') => self.number(visitor),
            _ if self.take("true") => visitor.visit_bool(true),
            _ if self.take("false") => visitor.visit_bool(false),
            _ if self.take("null") => visitor.visit_unit(),
            _ => Err(expected("a value")),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if self.take("null") { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        _: &[&str],
        visitor: V,
    ) -> Result<V::Value> {
        if self.peek() == Some('"') {
            return visitor.visit_enum(StringDeserializer::new(self.string()?));
        }
        self.nested(["{", "}"], |member| visitor.visit_enum(MapAccessDeserializer::new(member)))
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        seq tuple tuple_struct map struct identifier ignored_any
    }
}

/// The elements of an array, or the members of an object.
struct Items<'r, 'a> {
    reader: &'r mut Reader<'a>,
    close: &'static str,
    is_first: bool,
}

impl Items<'_, '_> {
    /// Takes the comma before the next item, if there is such an item.
    fn has_next(&mut self) -> bool {
        self.reader.peek();
        if std::mem::take(&mut self.is_first) {
            !self.reader.rest.starts_with(self.close)
        } else {
            self.reader.take(",")
        }
    }
}

impl<'de> SeqAccess<'de> for Items<'_, '_> {
    type Error = Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.has_next().then(|| seed.deserialize(&mut *self.reader)).transpose()
    }
}

impl<'de> MapAccess<'de> for Items<'_, '_> {
    type Error = Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        if !self.has_next() {
            return Ok(None);
        }
        seed.deserialize(StringDeserializer::new(self.reader.string()?)).map(Some)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        self.reader.demand(":")?;
        seed.deserialize(&mut *self.reader)
    }
}
