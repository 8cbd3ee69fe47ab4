//! The request to erase events, and its answer. The client selects the events, so the daemon sees
//! only their sequence numbers and never the filter, which is often the secret.

use serde::{Deserialize, Serialize};

use crate::json::is_unset;
use crate::{Cursor, Seq, SeqSet};

/// Asks the daemon to erase these events. Repeating it does no harm.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EraseRequest {
    /// The events to erase.
    pub seqs: SeqSet,
    /// The cursor of the last selected event, which ties the numbers to one history.
    pub last: Cursor,
    /// The reason, for the record.
    pub reason: String,
    /// Makes every check, and changes nothing.
    #[serde(default, skip_serializing_if = "is_unset")]
    pub dry_run: bool,
}

/// The daemon's answer to an [`EraseRequest`].
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Erased {
    /// How many events were not erased already.
    pub events: u64,
    /// The erasure's record in `_journal`.
    pub record: Option<Seq>,
    /// Whether this erasure moves the journal to a format that the first release cannot open.
    pub raises_format: bool,
}
