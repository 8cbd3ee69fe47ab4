//! The bytes on disk, as docs/reference/format.md lays them out. Nothing here does IO.
#![allow(missing_docs)]

pub(crate) mod codec;
mod commit;
mod head;
mod manifest;
mod record;
mod segment;
mod tip;

pub use codec::FORMAT_VERSION;
pub use commit::{COMMIT_HEADER_BYTES, Commit, CommitHeader, MAX_COMMIT_BYTES, Place};
pub use head::{HEAD_SLOT_BYTES, Head, Mark};
pub use manifest::{Manifest, Origin, Segment, SegmentId};
pub use record::{EVENT_OVERHEAD_BYTES, RECORD_OVERHEAD_BYTES, Record, Records, StoredEvent};
pub(crate) use record::{RecordKind, put_record};
pub use segment::{SEGMENT_HEADER_BYTES, SegmentHeader};
pub use tip::{Tip, TreeId};
