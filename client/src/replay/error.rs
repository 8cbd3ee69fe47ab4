//! Why a replay gives no answer.

use crate::{History, Problem, Seq};

/// Why documents or jobs could not be replayed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ReplayError {
    /// Retention or a repair has taken events that the answer may depend on.
    #[error("the history is incomplete: {}", describe(.0))]
    Incomplete(History),
    /// The access rules show this user only its own events, and it asked about those of others.
    #[error("the access rules let this user read only what it wrote itself")]
    Hidden,
    /// A document has a schema version that the replay was not given.
    #[error("event {seq} has schema version {schema}, which is not among those known")]
    #[non_exhaustive]
    UnknownSchema {
        /// The event that stored it.
        seq: Seq,
        /// Its version.
        schema: u32,
    },
    /// The latest event about a key is neither a whole document nor a tombstone.
    #[error("event {seq} is not a well-formed document; put or delete the key {key:?} again")]
    #[non_exhaustive]
    Malformed {
        /// The event.
        seq: Seq,
        /// The key that it names.
        key: String,
    },
    /// The journal could not be read.
    #[error(transparent)]
    Failed(#[from] Problem),
}

fn describe(history: &History) -> String {
    let dropped =
        history.dropped_through.map(|seq| format!("retention dropped events up to {seq}"));
    let lost = history.lost.iter();
    let lost = lost.map(|gap| format!("a repair lost events {} to {}", gap.first, gap.last));
    dropped.into_iter().chain(lost).collect::<Vec<_>>().join("; ")
}
