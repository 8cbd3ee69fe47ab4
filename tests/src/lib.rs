//! What the tests of the real binaries stand on. Everything here fails a test by panicking.
//!
//! ```text
//! let mut journal = Journal::new().with("segment_size", "1MiB").started();
//! journal.inkwal(["append", "order paid"]).succeeds();
//! journal.kill();
//! journal.start();
//! assert_eq!(journal.inkwal(["-o", "cat"]).succeeds().text(), "order paid\n");
//! ```

#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod audit;
mod binaries;
mod child;
mod connection;
mod files;
mod forger;
mod journal;
mod process;
mod seed;
mod signals;
mod wait;

pub use binaries::binary;
pub use child::in_child;
pub use connection::{Answer, Connection, batch, frame, request};
pub use files::{SECTOR_BYTES, Span, fingerprint, flip_bit, overwrite};
pub use forger::{ForgedCommit, ForgedEvent, ForgedSegment, Forgery, HeadTrick};
pub use journal::{Journal, WRITE_MODES};
pub use process::{Finished, Process, Run};
pub use seed::seeded;
pub use wait::{PATIENCE, wait_for, wait_until};

/// The README's Rust must compile.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;
