//! Writes the slots of the head file.

use super::active::alignment_for;
use crate::disk::Access;
use crate::format::{Head, Identity};
use crate::store::{Handle, Store};
use crate::{Error, WriteMode};

#[derive(Debug)]
pub(super) struct HeadFile {
    file: Handle,
    /// The size of the smallest direct write, or `None` if writes go through the page cache.
    direct_bytes: Option<usize>,
}

impl HeadFile {
    pub(super) fn open(store: &Store, mode: WriteMode) -> Result<Self, Error> {
        let (alignment, has_direct_io) = alignment_for(store, &store.head())?;
        let is_direct = has_direct_io && mode != WriteMode::Fsync;
        let access = if is_direct { Access::DirectDsync } else { Access::Overwrite };
        let direct_bytes = is_direct.then_some(alignment as usize);
        Ok(HeadFile { file: store.open(&store.head(), access)?, direct_bytes })
    }

    /// The slot is durable when this returns.
    pub(super) fn write(&self, head: &Head, identity: &Identity) -> Result<(), Error> {
        let (slot, offset) = (head.encode(identity), head.slot_offset());
        match self.direct_bytes {
            // A slot is zeros after its first sector. A trickle of events moves the mark once for
            // each, so only a clean stop writes those again.
            Some(bytes) if !head.clean => self.file.write_at(&slot[..bytes], offset),
            Some(_) => self.file.write_at(&slot, offset),
            None => self.file.write_durably(&slot, offset),
        }
    }
}
