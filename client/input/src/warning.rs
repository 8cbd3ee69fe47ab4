//! What the user should hear about an input that is stored all the same.

use std::fmt;

/// Each kind is given once for an input.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Warning {
    /// Text in an unknown code page was kept as bytes.
    NotUtf8,
    /// The input was taken for UTF-16, though nothing says that it is.
    UnmarkedUtf16,
    /// Bytes that the encoding does not allow were replaced.
    Undecodable,
    /// journalctl left a long value out.
    ValueLeftOut,
    /// A part of a line is missing.
    LineCut,
    /// A line became several events.
    LineSplit,
    /// An object wraps an array that has no element.
    EmptyWrapper,
    /// The input is one object, and this member of it is an array of objects.
    MayWrapEvents(String),
    /// A table's title was passed over.
    AboveHeader,
    /// A second header was passed over.
    RepeatedHeader,
    /// A row lacks its last cells.
    ShortRow,
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Warning::NotUtf8 => {
                "text that is not UTF-8 is kept byte for byte; to convert it, name its code page, \
                 as in --encoding windows-1252"
            }
            Warning::UnmarkedUtf16 => {
                "this looks like UTF-16 without a byte-order mark, and is read as that; \
                 --encoding says otherwise"
            }
            Warning::Undecodable => {
                "from here on, bytes that the encoding does not allow are stored as U+FFFD"
            }
            Warning::ValueLeftOut => {
                "journalctl wrote null in place of a long value; give it --all, or use -o export"
            }
            Warning::LineCut => "this line was cut off; what is left is stored with LINE_CUT=1",
            Warning::LineSplit => {
                "this line is too long for one event; it is stored in parts, and each but the last \
                 has LINE_CONTINUES=1"
            }
            Warning::EmptyWrapper => {
                "this object's array of events is empty, so nothing of it is stored"
            }
            Warning::MayWrapEvents(name) => {
                return write!(
                    f,
                    "the whole input is stored as one event; for an event from each element of \
                     its array, give --records {name:?}"
                );
            }
            Warning::AboveHeader => {
                "this is taken as the header, and the lines above it are not stored; \
                 --header-line says otherwise"
            }
            Warning::RepeatedHeader => "this row repeats the header, and is not stored",
            Warning::ShortRow => "this row has fewer cells than the header, so it lacks fields",
        })
    }
}
