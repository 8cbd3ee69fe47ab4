//! Sequence numbers, identifiers and hashes, with their text forms.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::json::{Compact, text_in_json};

/// An event's place in the journal. The first is 1, and no number is ever used twice.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Seq(pub u64);

impl fmt::Display for Seq {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Seq {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.parse().map(Seq).map_err(|_| ParseError("a sequence number"))
    }
}

/// Text that is not the thing it was parsed as.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("expected {0}")]
pub struct ParseError(pub(crate) &'static str);

pub(crate) fn write_hex(f: &mut fmt::Formatter<'_>, bytes: &[u8]) -> fmt::Result {
    // A call of the formatter for each byte would be most of what a cursor costs.
    bytes.chunks(size_of::<u128>()).try_for_each(|chunk| {
        let number = chunk.iter().fold(0, |number, byte| number << 8 | u128::from(*byte));
        write!(f, "{number:0digits$x}", digits = 2 * chunk.len())
    })
}

pub(crate) fn parse_hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut digits = text.chars().map(|digit| digit.to_digit(16));
    let mut bytes = [0; N];
    for byte in &mut bytes {
        *byte = (digits.next()?? << 4 | digits.next()??) as u8;
    }
    digits.next().is_none().then_some(bytes)
}

macro_rules! hex_type {
    ($(#[$doc:meta])* $name:ident, $len:literal, $expected:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $len]);

        text_in_json!($name);

        impl Compact for $name {
            type Form = [u8; $len];

            fn compact(&self) -> Self::Form {
                self.0
            }

            fn from_compact(bytes: Self::Form) -> Self {
                $name(bytes)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write_hex(f, &self.0)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write_hex(f, &self.0)
            }
        }

        impl FromStr for $name {
            type Err = ParseError;

            fn from_str(text: &str) -> Result<Self, ParseError> {
                parse_hex(text).map($name).ok_or(ParseError($expected))
            }
        }
    };
}

hex_type!(
    /// Names one journal for all its life.
    JournalId, 16, "a journal id of 32 hex digits"
);
hex_type!(
    /// The kernel's name for one boot of a machine. All zeros if it could not be read.
    BootId, 16, "a boot id of 32 hex digits"
);
hex_type!(
    /// A BLAKE3 or SHA-256 hash.
    Hash, 32, "a hash of 64 hex digits"
);
