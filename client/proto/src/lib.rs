//! What inkwal's clients and daemon share: events, queries, wire messages and hashes. No IO.
//!
//! Programs use these types through the `inkwal` and `inkwal-wal` crates. Hidden items are for
//! inkwal's own crates and may change in any release. So may the `serde` forms, which serve the
//! wire protocol: to keep a cursor, an id or a hash, keep its text.

mod cgroup;
mod cursor;
mod entry;
mod erasure;
mod event;
mod exit;
mod fields;
mod id;
mod json;
mod problem;
mod query;
mod receipt;
mod seq_set;
#[cfg(feature = "verify")]
mod signed;
mod spin;
mod status;

#[cfg(feature = "verify")]
#[doc(hidden)]
#[allow(missing_docs)]
pub mod hash;
#[doc(hidden)]
pub mod paths;
#[doc(hidden)]
pub mod prometheus;
#[cfg(feature = "verify")]
#[doc(hidden)]
#[allow(missing_docs)]
pub mod tree;
#[doc(hidden)]
pub mod units;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod wire;

#[doc(hidden)]
pub use cgroup::systemd_unit;
pub use cursor::Cursor;
#[doc(hidden)]
pub use entry::Context;
pub use entry::Entry;
#[doc(hidden)]
pub use erasure::{EraseRequest, Erased};
#[doc(hidden)]
pub use event::EventRef;
pub use event::{DEFAULT_STREAM, Event, JOURNAL_STREAM, is_reserved_name};
#[doc(hidden)]
pub use exit::Exit;
#[doc(hidden)]
pub use fields::{Arrays, MAX_JSON_DEPTH, Node, Outline, put_word, unescape};
pub use fields::{Field, Fields, Value};
#[doc(hidden)]
pub use fields::{Malformed, RawField, RawFields, ValueKind, put_field};
pub use id::{BootId, Hash, JournalId, ParseError, Seq};
pub use problem::{Problem, Reason};
pub use query::{Boot, Group, Grouping, Query};
#[doc(hidden)]
pub use query::{BootChoice, GroupingSpec, Match, Operator, QuerySpec, Start};
pub use receipt::Receipt;
#[doc(hidden)]
pub use seq_set::SeqSet;
#[cfg(feature = "verify")]
pub use signed::{
    Checkpoint, ConsistencyProof, Cosignature, Proof, VerifierKey, VerifyError, WitnessKey,
};
#[cfg(feature = "verify")]
#[doc(hidden)]
pub use signed::{consistency, proof};
#[doc(hidden)]
pub use spin::Spin;
pub use status::{
    Compacted, ConsumerStatus, Gap, History, Limits, SourceStatus, Status, StreamStatus,
    UsageStatus, Vacuumed,
};
