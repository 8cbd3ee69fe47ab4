//! The client for inkwal, a journal that replies only once an event is durable.
//!
//! ```no_run
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use inkwal::{Client, Event};
//!
//! let client = Client::connect()?;
//! let receipt = client.append(&Event::message("order paid").field("ORDER", 41))?;
//! println!("durable as event {}", receipt.seq());
//! # Ok(()) }
//! ```
//!
//! An append ends in one of three ways. A [`Receipt`] means that the events are durable.
//! [`AppendError::Refused`] means that nothing was stored. [`AppendError::Unknown`] means that no
//! answer came in time, so the events may or may not be stored. Until its timeout has passed, the
//! library reconnects and resends by itself, and a resend never makes a duplicate.
//!
//! | to | use |
//! | --- | --- |
//! | store several events, all or none | [`Client::append_batch`] |
//! | retry safely after your own restart | [`Client::append_keyed`] |
//! | append without waiting for each receipt | [`Client::pipeline`] |
//! | read, filter and follow | [`Client::read`] with a [`Query`] |
//! | count events by their fields or by time | [`Client::stats`] with a [`Grouping`] |
//! | resume where you stopped | [`Query::after`], or [`Query::consumer`] and [`Client::acknowledge`] |
//! | keep state or jobs in the log | [`Client::documents`], [`Client::jobs`] |
//! | check a receipt or a proof with the public key | [`Client::prove`] and `Proof`, behind the `verify` feature |
//! | check that a new checkpoint extends an old one | [`Client::prove_consistency`] and `ConsistencyProof`, behind the `verify` feature |
//! | erase single events | [`Client::plan_erasure`] |
//! | append and read from async code | `inkwal::tokio::Client`, behind the `tokio` feature |
//! | store `tracing` events | `inkwal::tracing::Layer`, behind the `tracing` feature |
//!
//! Everything on these pages keeps working in later releases. Hidden items are for inkwal's own
//! crates, and may change. So may the wording of error messages, and the `serde` forms of the types,
//! which exist for the wire protocol. To save a cursor, an id or a hash, save its text.

mod blocking;
mod builder;
mod compact;
mod erase;
mod error;
mod json;
mod protocol;
mod questions;
mod replay;
mod sys;
#[cfg(feature = "tokio")]
pub mod tokio;
#[cfg(feature = "tracing")]
pub mod tracing;
mod vacuum;

#[doc(hidden)]
pub use blocking::await_answer;
pub use blocking::{Client, Interest, Pipeline, Reader};
pub use builder::Builder;
#[doc(hidden)]
pub use compact::compact_json;
pub use erase::ErasurePlan;
pub use error::{AppendError, ReadError};
pub use inkwal_proto::{
    Boot, BootId, ConsumerStatus, Cursor, DEFAULT_STREAM, Entry, Event, Field, Fields, Gap, Group,
    Grouping, Hash, History, JOURNAL_STREAM, JournalId, Limits, ParseError, Problem, Query, Reason,
    Receipt, Seq, SourceStatus, Status, StreamStatus, UsageStatus, Vacuumed, Value,
    is_reserved_name,
};
#[cfg(feature = "verify")]
pub use inkwal_proto::{
    Checkpoint, ConsistencyProof, Cosignature, Proof, VerifierKey, VerifyError, WitnessKey,
};
pub use json::write_json;
#[doc(hidden)]
pub use json::{JsonRun, write_json_fields, write_json_range};
pub use replay::{Document, Documents, Job, JobState, Jobs, ReplayError, State};
pub use vacuum::Vacuum;
