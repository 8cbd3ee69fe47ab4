//! What the daemon reports about itself and its journal.

use serde::{Deserialize, Serialize};

use crate::{BootId, JournalId, Seq};

/// The largest requests that a daemon takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Limits {
    /// The encoded size of one event.
    pub event_bytes: u32,
    /// The encoded size of one batch.
    pub batch_bytes: u32,
    /// Fields in one event.
    pub fields: u32,
    /// The length of a field's or a stream's name, or of a key.
    pub name_bytes: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Limits { event_bytes: 8 << 20, batch_bytes: 32 << 20, fields: 1024, name_bytes: 255 }
    }
}

/// The state of a running daemon.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Status {
    /// What is wrong. Empty while the daemon is healthy.
    pub problems: Vec<String>,
    /// What deserves a look but stops nothing, such as a fallback from direct IO.
    pub warnings: Vec<String>,
    /// The daemon's version.
    pub version: String,
    /// The journal's id.
    pub journal_id: JournalId,
    /// The key that checks its checkpoints.
    pub public_key: String,
    /// The boot that the daemon runs in.
    pub boot_id: BootId,
    /// The lowest sequence number still kept. Past `last_seq` if the journal is empty.
    pub first_seq: Seq,
    /// The highest that is durable, or 0.
    pub last_seq: Seq,
    /// How many segments the log has.
    pub segments: u64,
    /// The size of the log and its indexes.
    pub disk_bytes: u64,
    /// The version of the journal's format on disk.
    pub format: u32,
    /// How sealed segments are compressed: `zstd` or `off`.
    pub compression: String,
    /// How many segments are compressed.
    pub compressed_segments: u64,
    /// For a journal of format 1 whose operator has not decided: what compression would save.
    pub likely_saving_bytes: u64,
    /// Bad blocks met in compressed segments since the start.
    pub bad_blocks_total: u64,
    /// Segments healed from their parity since the start.
    pub healed_segments_total: u64,
    /// The room left on the journal's file system.
    pub free_bytes: u64,
    /// The write mode in use.
    pub write_mode: String,
    /// Whether the stop before this start was clean.
    pub last_stop_clean: bool,
    /// The time since the start.
    pub uptime_seconds: u64,
    /// The time since the last good `inkwald backup` began, if there has been one.
    pub backup_age_seconds: Option<u64>,
    /// Open connections.
    pub connections: u64,
    /// Events stored since the start.
    pub events_total: u64,
    /// Commits written since the start.
    pub commits_total: u64,
    /// Bytes that those commits took.
    pub bytes_total: u64,
    /// Requests refused since the start.
    pub refused_total: u64,
    /// Requests answered with an earlier receipt since the start.
    pub duplicates_total: u64,
    /// Events a second over the last minute.
    pub events_per_second: f64,
    /// Commits a second over the last minute.
    pub commits_per_second: f64,
    /// The median time of a commit since the start.
    pub commit_p50_us: u64,
    /// The 99th percentile.
    pub commit_p99_us: u64,
    /// The slowest.
    pub commit_max_us: u64,
    /// The streams that the client may read.
    pub streams: Vec<StreamStatus>,
    /// The named consumers that the client may see.
    pub consumers: Vec<ConsumerStatus>,
    /// The named sources that the client may see.
    pub sources: Vec<SourceStatus>,
    /// What each user that the client may see holds of each bounded thing.
    pub usage: Vec<UsageStatus>,
    /// The client's own uid, as the daemon sees it. An older daemon does not say.
    pub client_uid: Option<u32>,
}

impl Status {
    /// Whether nothing is wrong.
    pub fn is_healthy(&self) -> bool {
        self.problems.is_empty()
    }
}

/// What the journal holds of one stream.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct StreamStatus {
    /// Its name.
    pub name: String,
    /// How many events.
    pub events: u64,
    /// Their encoded size.
    pub bytes: u64,
}

/// Where a named source stands, such as a log file that `inkwal append --source` reads.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SourceStatus {
    /// Its name.
    pub name: String,
    /// The user that it belongs to.
    pub uid: u32,
    /// Whether that is the client's user, who may have another uid inside a container.
    pub is_own: bool,
    /// The last event that was stored from it.
    pub seq: Seq,
    /// Its position, in a form that only its producer knows.
    pub position: String,
}

/// Where a named consumer stands.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ConsumerStatus {
    /// Its name.
    pub name: String,
    /// The user that it belongs to.
    pub uid: u32,
    /// The last event that it acknowledged.
    pub seq: Seq,
    /// How many events outside `_journal` come after that.
    pub lag: u64,
    /// How far past the position retention has dropped events, in sequence numbers.
    pub lost: u64,
}

/// One user's share of one bounded thing.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct UsageStatus {
    /// A uid such as `1001`, or a sender behind a relay: `relayed:1001` or `token:LABEL`.
    pub user: String,
    /// The thing, such as `connections` or `keys`.
    pub resource: String,
    /// How much of it the user holds now.
    pub used: u64,
    /// How often since the start the user was refused it, or had some of it taken back.
    pub refused: u64,
}

/// Sequence numbers that a repair recorded as lost.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Gap {
    /// The first of them.
    pub first: Seq,
    /// The last of them.
    pub last: Seq,
}

impl Gap {
    #[doc(hidden)]
    pub fn new(first: Seq, last: Seq) -> Self {
        Gap { first, last }
    }
}

/// What may be missing from one stream.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct History {
    /// Retention dropped events of the stream, none of them later than this.
    pub dropped_through: Option<Seq>,
    /// What repairs lost. Nobody can tell which streams those events were in.
    pub lost: Vec<Gap>,
    /// The access rules let this client read only the events that its own user wrote.
    pub own_only: bool,
    /// Events have been erased from the journal. Nobody can tell which streams they were in.
    pub erased: bool,
    /// An erasure is not finished: its events are hidden, but they are still on disk.
    #[serde(skip_serializing_if = "crate::json::is_unset")]
    pub erasing: bool,
}

/// What a vacuum did.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Vacuumed {
    /// How many segments it dropped.
    pub segments: u64,
    /// Their size.
    pub bytes: u64,
    /// The lowest sequence number still kept.
    pub first_seq: Seq,
    /// The consumers that kept it from dropping more.
    pub held_by: Vec<String>,
    /// What else kept it from dropping more, such as a step of the clock.
    pub warnings: Vec<String>,
}

/// How far `inkwal compact` has come.
#[doc(hidden)]
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Compacted {
    /// It is about the segments with a lower id than this.
    pub before: u64,
    /// What they take on disk now.
    pub disk_bytes: u64,
    /// How many of them are still to be rewritten.
    pub segments_left: u64,
    /// The uncompressed size of those.
    pub bytes_left: u64,
}
