//! What makes reading fast: for each segment, a file that says which blocks are worth reading.
//!
//! An index only ever narrows a scan. Whatever it does not cover, or covers with a page that fails
//! its CRC, is read from the log instead. docs/internals/indexes.md has the format.

mod build;
mod catalog;
mod check;
mod file;
mod indexer;
mod keys;
mod pages;
mod run;
mod summary;
mod term;
#[cfg(test)]
mod tests;
mod walk;

pub(crate) use build::RUN_BYTES;
pub(crate) use catalog::Catalog;
pub(crate) use check::{Verdict, check};
pub(crate) use file::IndexFile;
pub(crate) use indexer::Indexer;
pub(crate) use run::{BlockSet, RunReader};
pub(crate) use summary::Summary;
pub(crate) use term::{NameHash, Term};
pub(crate) use walk::{Found, Position, Walk};
