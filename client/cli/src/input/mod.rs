//! Turns files and pipes, as people really save them, into events.
//!
//! Bytes go through [`decode`], then the parser of their format, and come out of [`events`]. No
//! part reads anything itself: each takes pieces cut at any byte and yields all that they
//! complete, so an event from a slow pipe never waits for the one after it.

mod decode;
mod events;
mod export;
mod guess;
mod json;
mod lines;
mod object;
mod reader;
mod template;
#[cfg(test)]
mod tests;
mod text;

pub(crate) use self::decode::parse_encoding;
pub(crate) use self::events::{BadLine, Events, Record, Warning, text_or_bytes};
pub(crate) use self::lines::Lines;
use self::reader::Parser;
pub(crate) use self::reader::{Format, Reader};
pub(crate) use self::template::Template;
