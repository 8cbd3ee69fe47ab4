//! Tells the unsigned end of a running daemon's log from one that a crash or a forger left.
//!
//! A lock on the folder would prove nothing, since any reader can take one. The only evidence is a
//! signature: a daemon moves the head mark over its new commits within a second.

use std::thread;
use std::time::{Duration, Instant};

use crate::Error;
use crate::check::used_bytes;
use crate::disk::Access;
use crate::format::{Head, Manifest, Mark, SEGMENT_HEADER_BYTES, SegmentId};
use crate::read::SegmentFile;
use crate::store::Store;

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// How far the log went when a verification began, whether or not it was signed that far.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Extent {
    segment: SegmentId,
    offset: u64,
    /// Whether a daemon signed the end of it while we waited.
    pub(super) was_signed_meanwhile: bool,
}

impl Extent {
    /// Finds the end of the log, and gives a daemon up to `patience` to sign it.
    pub(crate) fn await_signature(store: &Store, patience: Duration) -> Result<Self, Error> {
        let read_head = || Head::decode(&store.head(), &store.read_device(&store.head())?, None);
        let (mark, began) = (read_head()?.mark, Instant::now());
        let extent = Extent::measure(store, mark)?;
        if extent.is_under(mark) {
            return Ok(extent);
        }
        loop {
            let head = read_head()?;
            // A daemon marks the head as not clean before it takes an append.
            if extent.is_under(head.mark) || head.clean || began.elapsed() >= patience {
                return Ok(Extent { was_signed_meanwhile: extent.is_under(head.mark), ..extent });
            }
            thread::sleep(POLL_INTERVAL);
        }
    }

    fn measure(store: &Store, mark: Mark) -> Result<Self, Error> {
        let path = store.manifest();
        let Manifest { journal, active, .. } =
            Manifest::decode(&path, &store.read_device(&path)?, None)?;
        let file = SegmentFile::open(store, journal, &active, Access::ReadDevice, None)?;
        let start = if mark.segment == active.id { mark.offset } else { SEGMENT_HEADER_BYTES };
        let offset = start + used_bytes(&file, start, file.size()?)?;
        Ok(Extent { segment: active.id, offset, was_signed_meanwhile: false })
    }

    /// Whether this mark lies at or past the end. The newest segment has the highest id.
    pub(crate) fn is_under(&self, mark: Mark) -> bool {
        (mark.segment, mark.offset) >= (self.segment, self.offset)
    }
}
