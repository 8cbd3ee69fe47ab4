//! Writes a value as JSON, in the shapes that serde_json gives it.

use std::fmt::Debug;

use serde::ser::{self, Serialize, Serializer};

use super::error::Error;

type Result<T = ()> = std::result::Result<T, Error>;

/// Appends one value to `out`. The keys of a map must be text.
pub(crate) fn write<T: Serialize + ?Sized>(out: &mut Vec<u8>, value: &T) -> Result {
    value.serialize(Writer(out))
}

struct Writer<'a>(&'a mut Vec<u8>);

impl<'a> Writer<'a> {
    /// `Debug` shows a boolean, an integer and a finite float as JSON does.
    fn literal(self, value: impl Debug) -> Result {
        self.0.extend_from_slice(format!("{value:?}").as_bytes());
        Ok(())
    }

    fn open(self, open: u8, close: &'static [u8]) -> Result<Items<'a>> {
        self.0.push(open);
        Ok(Items { out: self.0, close, is_first: true })
    }

    /// Starts the object that holds a variant's content under its name.
    fn variant(self, name: &str) -> Result<Self> {
        self.0.push(b'{');
        write(self.0, name)?;
        self.0.push(b':');
        Ok(self)
    }
}

macro_rules! literals {
    ($($method:ident $kind:ty)*) => {
        $(fn $method(self, value: $kind) -> Result {
            self.literal(value)
        })*
    };
}

impl<'a> Serializer for Writer<'a> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Items<'a>;
    type SerializeTuple = Items<'a>;
    type SerializeTupleStruct = Items<'a>;
    type SerializeTupleVariant = Items<'a>;
    type SerializeMap = Items<'a>;
    type SerializeStruct = Items<'a>;
    type SerializeStructVariant = Items<'a>;

    literals! {
        serialize_bool bool serialize_i8 i8 serialize_i16 i16 serialize_i32 i32 serialize_i64 i64
        serialize_u8 u8 serialize_u16 u16 serialize_u32 u32 serialize_u64 u64
    }

    fn serialize_f32(self, number: f32) -> Result {
        self.serialize_f64(number.into())
    }

    fn serialize_f64(self, number: f64) -> Result {
        if number.is_finite() { self.literal(number) } else { self.serialize_unit() }
    }

    fn serialize_char(self, letter: char) -> Result {
        self.collect_str(&letter)
    }

    fn serialize_str(self, text: &str) -> Result {
        self.0.push(b'"');
        for byte in text.bytes() {
            match byte {
                b'"' | b'\\' => self.0.extend([b'\\', byte]),
                ..b' ' => self.0.extend(format!("\\u{byte:04x}").bytes()),
                _ => self.0.push(byte),
            }
        }
        self.0.push(b'"');
        Ok(())
    }

    fn serialize_bytes(self, bytes: &[u8]) -> Result {
        self.collect_seq(bytes)
    }

    fn serialize_unit(self) -> Result {
        self.0.extend_from_slice(b"null");
        Ok(())
    }

    fn serialize_none(self) -> Result {
        self.serialize_unit()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result {
        value.serialize(self)
    }

    fn serialize_unit_struct(self, _: &str) -> Result {
        self.serialize_unit()
    }

    fn serialize_unit_variant(self, _: &str, _: u32, name: &str) -> Result {
        self.serialize_str(name)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Result {
        value.serialize(self)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        _: u32,
        name: &str,
        value: &T,
    ) -> Result {
        self.collect_map([(name, value)])
    }

    fn serialize_seq(self, _: Option<usize>) -> Result<Items<'a>> {
        self.open(b'[', b"]")
    }

    fn serialize_tuple(self, _: usize) -> Result<Items<'a>> {
        self.open(b'[', b"]")
    }

    fn serialize_tuple_struct(self, _: &str, _: usize) -> Result<Items<'a>> {
        self.open(b'[', b"]")
    }

    fn serialize_tuple_variant(self, _: &str, _: u32, name: &str, _: usize) -> Result<Items<'a>> {
        self.variant(name)?.open(b'[', b"]}")
    }

    fn serialize_map(self, _: Option<usize>) -> Result<Items<'a>> {
        self.open(b'{', b"}")
    }

    fn serialize_struct(self, _: &str, _: usize) -> Result<Items<'a>> {
        self.open(b'{', b"}")
    }

    fn serialize_struct_variant(self, _: &str, _: u32, name: &str, _: usize) -> Result<Items<'a>> {
        self.variant(name)?.open(b'{', b"}}")
    }
}

/// The elements of an array, or the members of an object.
struct Items<'a> {
    out: &'a mut Vec<u8>,
    close: &'static [u8],
    is_first: bool,
}

impl Items<'_> {
    fn item<T: Serialize + ?Sized>(&mut self, item: &T) -> Result {
        if !std::mem::take(&mut self.is_first) {
            self.out.push(b',');
        }
        write(self.out, item)
    }

    fn member_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result {
        self.out.push(b':');
        write(self.out, value)
    }

    fn member<T: Serialize + ?Sized>(&mut self, name: &str, value: &T) -> Result {
        self.item(name)?;
        self.member_value(value)
    }
}

/// serde has a trait for each kind of compound value, and they differ only in their names.
macro_rules! compound {
    ($kind:ident: $($method:ident($($name:ident)?) = $does:ident),*) => {
        impl ser::$kind for Items<'_> {
            type Ok = ();
            type Error = Error;

            $(fn $method<T: Serialize + ?Sized>(&mut self, $($name: &str,)? value: &T) -> Result {
                self.$does($($name,)? value)
            })*

            fn end(self) -> Result {
                self.out.extend_from_slice(self.close);
                Ok(())
            }
        }
    };
}

compound!(SerializeSeq: serialize_element() = item);
compound!(SerializeTuple: serialize_element() = item);
compound!(SerializeTupleStruct: serialize_field() = item);
compound!(SerializeTupleVariant: serialize_field() = item);
compound!(SerializeMap: serialize_key() = item, serialize_value() = member_value);
compound!(SerializeStruct: serialize_field(name) = member);
compound!(SerializeStructVariant: serialize_field(name) = member);
