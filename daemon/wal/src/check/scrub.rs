//! Checks the log of a running daemon from the device, a segment at a time.

use super::segment::{Depth, SegmentCheck};
use crate::disk::Access;
use crate::format::{Head, Identity, Manifest, Mark, Segment, Tip};
use crate::read::{SegmentFile, View};
use crate::store::Store;
use crate::{Damage, Error};

/// One pass over the log as the writer had it at one moment.
#[derive(Debug)]
pub struct Scrub<'a> {
    store: &'a Store,
    identity: &'a Identity,
    view: &'a View,
    /// Where the segment that was checked last ends, if it was whole.
    before: Option<Tip>,
}

impl<'a> Scrub<'a> {
    /// A pass that has checked nothing yet.
    pub fn new(store: &'a Store, identity: &'a Identity, view: &'a View) -> Self {
        Scrub { store, identity, view, before: None }
    }

    /// Checks that the manifest and the head on the device are still this journal's own.
    pub fn check_roots(&self) -> Result<(), Error> {
        let (manifest, head) = (self.store.manifest(), self.store.head());
        Manifest::decode(&manifest, &self.store.read_device(&manifest)?, Some(self.identity))?;
        let key = self.identity.public_key();
        Head::decode(&head, &self.store.read_device(&head)?, Some(key)).map(drop)
    }

    /// Checks every CRC, hash, tag and link of the view's next segment. The active segment must
    /// lead to the end of the view, which is what the head signs. `advance` is told how many more
    /// bytes have been read.
    pub fn check_next(
        &mut self,
        segment: Segment,
        advance: &mut dyn FnMut(u64),
    ) -> Result<SegmentFile, Error> {
        let (before, identity) = (self.before.take(), Some(self.identity));
        let journal = self.identity.journal;
        let file = SegmentFile::open(self.store, journal, &segment, Access::ReadDevice, identity)?;
        if let Some(before) = before.filter(|it| !it.links_to(&file.header.start, segment.origin)) {
            let what = "the segment does not link to the one before it";
            let damage = Damage::new(file.path(), 0, what);
            return Err(damage.affecting(before.next_seq, Some(segment.end_seq)).into());
        }
        let mark = Some(Mark::from(&self.view.tip));
        let check = SegmentCheck { identity, mark, ..SegmentCheck::new(segment, Depth::Hashes) };
        let scanned = check.run(&file, &mut |commit| advance(commit.header.padded_bytes.into()))?;
        self.before = Some(scanned.into_end()?);
        Ok(file)
    }
}
