//! Changing the set of segments. The manifest's rename is the one step that decides: a new segment
//! is durable before it, and an old one is deleted after it.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use inkwal_proto::Seq;

use super::active::Active;
use super::writer::Writer;
use crate::disk::Access;
use crate::format::{
    Manifest, Origin, SEGMENT_HEADER_BYTES, Segment, SegmentHeader, SegmentId, Tip,
};
use crate::read::View;
use crate::store::{Room, full_if_out_of_space};
use crate::{Error, Options};

/// A new segment and the manifest that lists it. Both are written, but not yet in force.
pub(super) struct Next {
    active: Active,
    manifest: Manifest,
}

impl Writer {
    /// Whether a commit of this size belongs in a new segment.
    pub fn is_rotation_due(&self, body_bytes: usize) -> bool {
        let end = self.view.tip.offset + self.padded_bytes(body_bytes) as u64;
        let active = self.view.active();
        end > self.segment_bytes && active.end_seq > active.first_seq
    }

    /// Seals the active segment, unless it is empty, and starts another.
    pub fn rotate(&mut self, room: Room) -> Result<(), Error> {
        self.background.check()?;
        self.finish_recovery(room)?;
        if self.view.active().is_empty() {
            return Ok(());
        }
        self.background.guard(room.check(&self.store, self.segment_overhead_bytes()))?;
        match self.prepare_next(self.view.tip.next_seq, Origin::Rotation) {
            // Nothing has changed, and a long segment is better than no journal.
            Err(error)
                if error.is_out_of_files()
                    && self.view.tip.offset < 2 * Options::MAX_SEGMENT_BYTES =>
            {
                Ok(())
            }
            prepared => {
                let switched = prepared.and_then(|next| self.switch_to(next));
                self.background.guard(switched)
            }
        }
    }

    /// What a new segment and a new manifest take.
    pub(super) fn segment_overhead_bytes(&self) -> u64 {
        4 * SEGMENT_HEADER_BYTES + 52 * self.view.manifest.sealed.len() as u64
    }

    /// Makes every file that a change of segment needs. Until the switch they are leftovers that a
    /// start deletes, so running out of inodes or quota here is only [`Error::Full`].
    pub(super) fn prepare_next(&mut self, next_seq: Seq, origin: Origin) -> Result<Next, Error> {
        let segment = SegmentId(self.view.tip.segment.0 + 1);
        let start = Tip { segment, next_seq, ..self.view.tip.clone() };
        let (journal, sealed) = (self.identity.journal, self.view.segments().collect());
        let (version, active) = (self.view.manifest.version, Segment::starting(&start, origin));
        let manifest = Manifest { version, journal, sealed, active };
        let path = self.store.segment(&manifest.active);
        let header = SegmentHeader::new(journal, start, self.alignment, &mut self.host);
        let prepared = self.create_segment(&path, header).and_then(|active| {
            // The manifest comes last. Closing it frees the descriptor that the directory sync
            // after its rename needs.
            self.stage(&manifest)?;
            Ok(Next { active, manifest })
        });
        match prepared {
            Err(error) if error.is_out_of_space() || error.is_out_of_files() => {
                // The next attempt may give the same id another name.
                self.remove_if_there(&path)?;
                Err(full_if_out_of_space(error))
            }
            prepared => prepared,
        }
    }

    fn create_segment(&self, path: &Path, header: SegmentHeader) -> Result<Active, Error> {
        self.store.create(path, &header.encode(&self.identity))?;
        Active::open(&self.store, path, header, SEGMENT_HEADER_BYTES, self.mode, self.segment_bytes)
    }

    /// Makes `next` the active segment, and cuts the old one to its last whole commit.
    pub(super) fn switch_to(&mut self, Next { active, manifest }: Next) -> Result<(), Error> {
        if let Some(preallocator) = &self.active.preallocator {
            preallocator.close();
        }
        self.active.watch.check(&self.store)?;
        let old = self.view.active();
        self.publish(manifest, active.header.start.clone())?;
        self.background.switched_to(&active);
        let sealed = std::mem::replace(&mut self.active, active);
        if sealed.is_compressed { Ok(()) } else { sealed.file.truncate(old.end_offset) }
    }

    /// Takes the oldest `count` sealed segments out of the manifest, and returns them for
    /// `Background::delete`. The caller has recorded in the log that they are dropped.
    pub fn unlist_oldest(&mut self, count: usize) -> Result<Vec<Segment>, Error> {
        // The record must be signed before what it accounts for is gone, and the mark must not
        // be left in a dropped segment.
        self.background.mark()?;
        let mut manifest = Manifest::clone(&self.view.manifest);
        let dropped = Vec::from_iter(manifest.sealed.drain(..count.min(manifest.sealed.len())));
        self.replace_manifest(manifest)?;
        dropped.iter().for_each(|old| self.reader.compressed().set(old.id, None));
        Ok(dropped)
    }

    /// Puts in force a manifest that has the same active segment.
    pub(super) fn replace_manifest(&mut self, manifest: Manifest) -> Result<(), Error> {
        self.background.check()?;
        self.background.guard(Room::Reserve.check(&self.store, self.segment_overhead_bytes()))?;
        self.background.guard(self.stage(&manifest).map_err(full_if_out_of_space))?;
        let published = self.publish(manifest, self.view.tip.clone());
        self.background.guard(published)
    }

    fn remove_if_there(&self, path: &Path) -> Result<(), Error> {
        match self.store.remove(path) {
            Err(error) if error.is_io(ErrorKind::NotFound) => Ok(()),
            removed => removed,
        }
    }

    fn stage(&self, manifest: &Manifest) -> Result<(), Error> {
        let (path, bytes) = (self.store.manifest(), manifest.encode(&self.identity));
        self.store.write_temporary(&path, Access::Create, |file| file.write_at(&bytes, 0))
    }

    /// Puts in force the manifest that was staged.
    fn publish(&mut self, manifest: Manifest, tip: Tip) -> Result<(), Error> {
        self.store.put_in_place(&self.store.manifest())?;
        self.view = View { manifest: Arc::new(manifest), tip };
        *self.reader.lock() = self.view.clone();
        Ok(())
    }
}

#[cfg(test)]
mod tests;
