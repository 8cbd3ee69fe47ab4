//! How values look in the JSON messages of protocol 2, for use in `#[serde(...)]` attributes.
//!
//! The same types also travel, and are stored, in postcard. Nothing here changes those bytes.

/// For `skip_serializing_if`. An option that is not used stays out of the request, so that a
/// daemon which does not know the option still accepts the rest.
pub(crate) fn is_unset<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Writes a request without options as `{"Name":{}}`, so that it can gain some later.
pub(crate) mod no_options {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    #[derive(Serialize, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct NoOptions {}

    pub(crate) fn serialize<S: Serializer>(serializer: S) -> Result<S::Ok, S::Error> {
        NoOptions {}.serialize(serializer)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<(), D::Error> {
        NoOptions::deserialize(input).map(drop)
    }
}

/// Writes bytes as a string if they are UTF-8, and otherwise as an array of numbers.
pub(crate) mod text_or_bytes {
    use std::fmt;

    use serde::de::{Error, SeqAccess, Visitor};
    use serde::{Deserializer, Serializer};

    pub(crate) fn serialize<S: Serializer>(bytes: &[u8], out: S) -> Result<S::Ok, S::Error> {
        match str::from_utf8(bytes) {
            Ok(text) => out.serialize_str(text),
            Err(_) => out.serialize_bytes(bytes),
        }
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<u8>, D::Error> {
        input.deserialize_byte_buf(Bytes)
    }

    struct Bytes;

    impl<'de> Visitor<'de> for Bytes {
        type Value = Vec<u8>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a string or an array of bytes")
        }

        fn visit_bytes<E: Error>(self, bytes: &[u8]) -> Result<Vec<u8>, E> {
            Ok(bytes.to_vec())
        }

        fn visit_str<E: Error>(self, text: &str) -> Result<Vec<u8>, E> {
            Ok(text.into())
        }

        fn visit_seq<A: SeqAccess<'de>>(self, mut numbers: A) -> Result<Vec<u8>, A::Error> {
            std::iter::from_fn(|| numbers.next_element::<u8>().transpose()).collect()
        }
    }
}

/// Implements serde's traits for a type that JSON shows as its text. The type implements
/// `Display`, `FromStr` and [`Compact`].
macro_rules! text_in_json {
    ($name:ident) => {
        impl serde::Serialize for $name {
            #[inline]
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                if out.is_human_readable() {
                    out.collect_str(self)
                } else {
                    $crate::json::Compact::compact(self).serialize(out)
                }
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            #[inline]
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                if input.is_human_readable() {
                    String::deserialize(input)?.parse().map_err(serde::de::Error::custom)
                } else {
                    serde::Deserialize::deserialize(input).map($crate::json::Compact::from_compact)
                }
            }
        }
    };
}

pub(crate) use text_in_json;

/// The form that a type has in postcard.
pub(crate) trait Compact {
    type Form;

    fn compact(&self) -> Self::Form;
    fn from_compact(form: Self::Form) -> Self;
}
