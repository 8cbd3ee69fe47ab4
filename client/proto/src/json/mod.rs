//! JSON for the messages of protocol 2: a serde reader and writer, and the `forms` of some values.
//!
//! serde_json would add four crates to every program that uses the client, which is kept to 15 in
//! all. The tests compare this module with serde_json.

mod error;
mod forms;
mod read;
#[cfg(test)]
mod tests;
mod write;

pub(crate) use error::Error;
pub(crate) use forms::{Compact, is_unset, no_options, text_in_json, text_or_bytes};
pub(crate) use read::read;
pub(crate) use write::write;
