//! The names under which the index and queries use the log's scanner.

pub(crate) use inkwal_wal::raw::{Position, ScannedEvent as Found};
use inkwal_wal::raw::{Scanner, SegmentFile};

/// Reads a segment event by event, from any record on.
pub(crate) type Walk<'a> = Scanner<&'a SegmentFile>;
