//! Turns files and pipes, as people really save them, into events.
//!
//! Bytes go through [`Unpacked`] if they may be compressed, then a [`Reader`], and come
//! out of [`Events`]. No parser reads anything itself: each takes pieces cut at
//! any byte and yields all that they complete, so an event from a slow pipe never waits for the one
//! after it. The crate serves inkwal's own commands and promises no stable interface.

mod auto;
mod csv;
mod decode;
mod events;
mod export;
mod format;
mod guess;
mod json;
mod lines;
mod object;
mod parser;
mod reader;
mod scanner;
mod template;
#[cfg(test)]
mod tests;
mod text;
mod unpack;
mod warning;
mod wrapper;

pub use encoding_rs::Encoding;

pub use self::auto::event_of_line;
pub use self::decode::parse_encoding;
pub use self::events::{
    BadLine, Events, LENGTH_BYTES, LINE_CONTINUES, LINE_CUT, Record, text_or_bytes,
};
pub use self::format::{Format, Options};
pub use self::lines::Lines;
pub use self::reader::Reader;
pub use self::template::Template;
pub use self::unpack::{Unpacked, is_compressed};
pub use self::warning::Warning;
