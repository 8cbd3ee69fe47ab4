//! Changing the set of segments. The manifest's rename is the one step that decides: a new segment
//! is durable before it, and an old one is deleted after it.

use std::sync::Arc;

use inkwal_proto::Seq;

use super::active::Active;
use super::{Room, Writer};
use crate::disk::Access;
use crate::format::{
    Manifest, Origin, SEGMENT_HEADER_BYTES, Segment, SegmentHeader, SegmentId, Tip,
};
use crate::read::View;
use crate::{Error, Options};

impl Writer {
    /// Whether a commit of this size belongs in a new segment.
    pub fn is_rotation_due(&self, body_bytes: usize) -> bool {
        let end = self.view.tip.offset + self.padded_bytes(body_bytes) as u64;
        let active = self.view.active();
        end > self.segment_bytes && active.end_seq > active.first_seq
    }

    /// Seals the active segment, unless it is empty, and starts another.
    pub fn rotate(&mut self, room: Room) -> Result<(), Error> {
        self.upkeep.check()?;
        self.settle(room)?;
        if self.view.active().is_empty() {
            return Ok(());
        }
        self.upkeep.guard(room.check(&self.store, self.segment_overhead_bytes()))?;
        match self.create_segment(self.view.tip.next_seq) {
            // Nothing has changed, and a long segment is better than no journal.
            Err(error)
                if error.is_out_of_files()
                    && self.view.tip.offset < 2 * Options::MAX_SEGMENT_BYTES =>
            {
                Ok(())
            }
            created => {
                let switched = created.and_then(|next| self.switch_to(next, Origin::Rotation));
                self.upkeep.guard(switched)
            }
        }
    }

    /// What a new segment and a new manifest take.
    pub(super) fn segment_overhead_bytes(&self) -> u64 {
        4 * SEGMENT_HEADER_BYTES + 52 * self.view.manifest.sealed.len() as u64
    }

    /// Makes the next segment's file. Until it is listed, it is a leftover that a start deletes.
    pub(super) fn create_segment(&mut self, next_seq: Seq) -> Result<Active, Error> {
        let segment = SegmentId(self.view.tip.segment.0 + 1);
        let start = Tip { segment, next_seq, ..self.view.tip.clone() };
        let path = self.store.segment(&Segment::starting(&start, Origin::Rotation));
        let header =
            SegmentHeader::new(self.identity.journal, start, self.alignment, &mut self.host);
        // Held to the end, so that one descriptor is known to be free for the manifest.
        let _spare = self.store.open(&self.store.head(), Access::Read)?;
        self.store.create(&path, &header.encode(&self.identity))?;
        Active::open(
            &self.store,
            &path,
            header,
            SEGMENT_HEADER_BYTES,
            self.mode,
            self.segment_bytes,
        )
    }

    /// Lists `next` as the active segment, and cuts the old one to its last whole commit.
    pub(super) fn switch_to(&mut self, next: Active, origin: Origin) -> Result<(), Error> {
        if let Some(runway) = &self.active.runway {
            runway.close();
        }
        self.active.anchor.check(&self.store)?;
        let (old, tip) = (self.view.active(), next.header.start.clone());
        let sealed = self.view.segments().collect();
        let active = Segment::starting(&tip, origin);
        self.publish(Manifest { journal: self.identity.journal, sealed, active }, tip)?;
        self.upkeep.switched_to(&next);
        std::mem::replace(&mut self.active, next).file.truncate(old.end_offset)
    }

    /// Drops the oldest `count` sealed segments. The caller has recorded that in the log.
    pub fn drop_oldest(&mut self, count: usize) -> Result<(), Error> {
        // The record must be signed before what it accounts for is gone, and the mark must not
        // be left in a dropped segment.
        self.upkeep.mark()?;
        self.upkeep.guard(Room::Reserve.check(&self.store, self.segment_overhead_bytes()))?;
        let mut manifest = Manifest::clone(&self.view.manifest);
        let dropped = Vec::from_iter(manifest.sealed.drain(..count.min(manifest.sealed.len())));
        let result = self.publish(manifest, self.view.tip.clone()).and_then(|()| {
            dropped.iter().try_for_each(|old| match self.store.remove(&self.store.segment(old)) {
                Err(error) if error.is_io(std::io::ErrorKind::NotFound) => Ok(()),
                removed => removed,
            })
        });
        self.upkeep.guard(result)
    }

    fn publish(&mut self, manifest: Manifest, tip: Tip) -> Result<(), Error> {
        self.store.replace(
            &self.store.manifest(),
            Access::Create,
            &manifest.encode(&self.identity),
        )?;
        self.view = View { manifest: Arc::new(manifest), tip };
        *self.reader.lock() = self.view.clone();
        Ok(())
    }
}
