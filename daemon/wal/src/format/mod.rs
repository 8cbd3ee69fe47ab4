//! The bytes on disk, as docs/reference/format.md lays them out. Nothing here does IO.
#![allow(missing_docs)]

pub(crate) mod block;
mod codec;
mod commit;
mod erasure;
pub(crate) mod frame;
mod head;
mod identity;
mod layout;
mod manifest;
mod position;
mod record;
mod segment;
mod tip;

pub use codec::FORMAT_VERSION;
pub use commit::{Commit, CommitHeader, Place, Records};
pub use erasure::Erasure;
pub(crate) use erasure::Redacted;
pub use head::{HEAD_SLOT_BYTES, Head, Mark};
pub use identity::Identity;
pub use layout::{COMMIT_HEADER_BYTES, MAX_COMMIT_BYTES, Origin, SEGMENT_HEADER_BYTES, SegmentId};
pub use manifest::{Manifest, Segment};
pub use position::Position;
pub use record::{EVENT_OVERHEAD_BYTES, RECORD_OVERHEAD_BYTES, Record, StoredEvent};
pub(crate) use record::{RecordKind, put_record, restore_record_crcs};
pub use segment::SegmentHeader;
pub use tip::{Tip, TreeId};
