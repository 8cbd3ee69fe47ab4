//! Presents a compressed segment as the bytes of its uncompressed layout, so that offsets, the
//! scanner and the indexes are the same for both.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use inkwal_proto::JournalId;

use super::blocks::Blocks;
use super::registry::{CompressedSegments, FrameCache};
use crate::format::frame::{FOOTER_BYTES, Footer, Frame, FrameTable};
use crate::format::{Erasure, Identity, SEGMENT_HEADER_BYTES, SegmentHeader, SegmentId};
use crate::{Damage, Error};

const LOST: &str = "more blocks are bad here than parity can make up for";
/// Each frame takes at least 100 bytes, and stands for at least 512.
const MAX_TABLE_BYTES: u64 = 16 << 20;

#[derive(Debug)]
pub(crate) struct CompressedFile {
    path: PathBuf,
    pub(crate) blocks: Blocks,
    pub(super) table: FrameTable,
    segment: SegmentId,
    salt: [u8; 16],
    /// With it, each frame's tag is checked.
    identity: Option<Identity>,
    /// Serves the frames while there is no registry.
    own_cache: FrameCache,
    /// Gives its cache, and is told of the bad blocks that were met.
    pub(super) registry: Option<Arc<CompressedSegments>>,
    /// The segment's generation in the registry when this file was opened.
    pub(super) generation: u64,
}

impl CompressedFile {
    /// The bytes of the segment's header, which start the payload.
    pub(crate) fn read_header(blocks: &Blocks, path: &Path) -> Result<Vec<u8>, Error> {
        blocks.read(0..SEGMENT_HEADER_BYTES)?.ok_or_else(|| Damage::new(path, 0, LOST).into())
    }

    /// Reads the table, if it is whole.
    pub(crate) fn read_table(blocks: &Blocks) -> Result<Option<FrameTable>, Error> {
        let end = blocks.payload_bytes() - FOOTER_BYTES as u64;
        let footer = blocks.read(end..blocks.payload_bytes())?.filter(|_| blocks.has_end());
        let footer = footer.and_then(|bytes| Footer::decode(&bytes));
        let Some(footer) = footer.filter(|it| it.table_bytes() <= end.min(MAX_TABLE_BYTES)) else {
            return Ok(None);
        };
        let bytes = blocks.read(end - footer.table_bytes()..end)?;
        Ok(bytes.and_then(|bytes| FrameTable::decode(&bytes, footer)))
    }

    /// The erasures that the file states. The signature is checked if there is a key.
    pub(crate) fn read_statement(
        (blocks, table): (&Blocks, &FrameTable),
        path: &Path,
        journal: JournalId,
        public_key: Option<[u8; 32]>,
    ) -> Result<Vec<Erasure>, Error> {
        if table.statement_bytes == 0 {
            return Ok(Vec::new());
        }
        let start = u64::from(table.end().stored_at);
        let bytes = blocks.read(start..start + u64::from(table.statement_bytes))?;
        let bytes = bytes.ok_or_else(|| Damage::new(path, 0, LOST))?;
        Erasure::decode_statement(path, &bytes, journal, public_key)
    }

    /// The hashes that stand for the erased records between these offsets.
    pub(super) fn erased_in(&self, offsets: Range<u64>) -> Result<Vec<[u8; 32]>, Error> {
        let (mut hashes, mut offset) = (Vec::new(), offsets.start);
        while let Some(index) = self.table.find(offset).filter(|_| offset < offsets.end) {
            let frame = self.frame(index)?;
            let from = &frame.erased[frame.erased.partition_point(|(at, _)| *at < offsets.start)..];
            hashes
                .extend(from.iter().take_while(|(at, _)| *at < offsets.end).map(|(_, hash)| hash));
            offset = self.table.entries[index + 1].offset.into();
        }
        Ok(hashes)
    }

    pub(super) fn open(
        blocks: Blocks,
        path: &Path,
        header: &SegmentHeader,
        identity: Option<&Identity>,
    ) -> Result<Self, Error> {
        let Some(table) = CompressedFile::read_table(&blocks)? else {
            return Err(Damage::new(path, 0, "the table of its compressed frames is lost").into());
        };
        Ok(CompressedFile {
            path: path.to_owned(),
            blocks,
            table,
            segment: header.start.segment,
            salt: header.salt,
            identity: identity.cloned(),
            own_cache: FrameCache::new(512 << 10),
            registry: None,
            generation: 0,
        })
    }

    /// The size of the uncompressed layout.
    pub(super) fn size(&self) -> u64 {
        self.table.end().offset.into()
    }

    /// Fills `buf` up to the end of the layout or the next bad frame, and returns how much. It fails
    /// only if the frame at `offset` itself is bad, so reading ahead does no damage.
    pub(super) fn read_at(&self, buf: &mut [u8], offset: u64) -> Result<usize, Error> {
        let mut done = 0;
        while let Some(index) = self.table.find(offset + done as u64).filter(|_| done < buf.len()) {
            let frame = match self.frame(index) {
                Err(Error::Damaged(_)) if done > 0 => break,
                frame => frame?,
            };
            let skipped = offset + done as u64 - u64::from(frame.header.offset);
            let bytes = &frame.bytes[skipped as usize..];
            let len = bytes.len().min(buf.len() - done);
            buf[done..done + len].copy_from_slice(&bytes[..len]);
            done += len;
        }
        Ok(done)
    }

    fn frame(&self, index: usize) -> Result<Arc<Frame>, Error> {
        let cache = self.registry.as_ref().map_or(&self.own_cache, |registry| &registry.cache);
        let key = (self.segment, self.table.edition, index);
        let (start, end) = (self.table.entries[index], self.table.entries[index + 1]);
        let fits = |frame: &Frame| {
            let header = &frame.header;
            (header.segment, header.offset, header.bytes)
                == (self.segment.0 as u32, start.offset, end.offset - start.offset)
        };
        if let Some(frame) = cache.get(key).filter(|frame| fits(frame)) {
            return Ok(frame);
        }
        let damage = |what| Damage::new(&self.path, start.offset.into(), what);
        let stored = self.blocks.read(start.stored_at.into()..end.stored_at.into())?;
        let stored = stored.ok_or_else(|| damage(LOST))?;
        let frame = Frame::decode(&stored, self.salt, self.identity.as_ref()).map_err(damage)?;
        if !fits(&frame) {
            return Err(damage("a compressed frame is not the one that the table lists").into());
        }
        let frame = Arc::new(frame);
        cache.put(key, frame.clone());
        Ok(frame)
    }
}

impl Drop for CompressedFile {
    fn drop(&mut self) {
        if let Some(registry) = &self.registry {
            registry.report_in_generation(self.segment, self.generation, &self.blocks.bad());
        }
    }
}
