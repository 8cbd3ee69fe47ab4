//! One open segment.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use inkwal_proto::{JournalId, SeqSet};

use super::blocks::Blocks;
use super::compressed::CompressedFile;
use super::pins::{CHUNK_BYTES, Pins};
use super::registry::CompressedSegments;
use crate::disk::Access;
use crate::format::{Erasure, Identity, SEGMENT_HEADER_BYTES, Segment, SegmentHeader, SegmentId};
use crate::store::{Handle, Store};
use crate::{Damage, Error};

/// The largest page that Linux uses.
const PAGE_BYTES: u64 = 64 << 10;

/// A segment whose header has been checked against its manifest entry.
#[derive(Debug)]
pub struct SegmentFile {
    /// Its header.
    pub header: SegmentHeader,
    file: Arc<Handle>,
    compressed: Option<Box<CompressedFile>>,
    /// For the page that direct writes are still filling. Caching it would make each of them
    /// invalidate it, and could leave it stale.
    device: Option<Handle>,
    /// The digest of the header's bytes.
    header_digest: blake3::Hash,
    pins: Option<Arc<Pins>>,
    /// Events that count as erased, though the file may still hold them.
    pub(super) hidden: Option<Arc<SeqSet>>,
}

impl SegmentFile {
    /// Opens a listed segment. Its header's tag is checked if there is an identity.
    pub fn open(
        store: &Store,
        journal: JournalId,
        segment: &Segment,
        access: Access,
        identity: Option<&Identity>,
    ) -> Result<Self, Error> {
        let path = store.segment(segment);
        let file = match store.open(&path, access) {
            Err(error) if error.is_io(ErrorKind::NotFound) => return Err(missing(&path, segment)),
            result => result?,
        };
        // This access is for the file under direct writes, whose commits must stay out of the cache.
        SegmentFile::read_either(
            Arc::new(file),
            journal,
            segment,
            identity,
            access == Access::ReadExact,
        )
        .map_err(|error| at_stake(error, segment))
    }

    /// [`open`](Self::open), for a file that is open already and may have another name.
    pub(crate) fn read(
        file: Handle,
        journal: JournalId,
        segment: &Segment,
        identity: Option<&Identity>,
    ) -> Result<Self, Error> {
        SegmentFile::read_either(Arc::new(file), journal, segment, identity, false)
            .map_err(|error| at_stake(error, segment))
    }

    fn read_either(
        file: Arc<Handle>,
        journal: JournalId,
        segment: &Segment,
        identity: Option<&Identity>,
        is_being_written: bool,
    ) -> Result<Self, Error> {
        let path = file.path();
        let (bytes, blocks) = read_header(&file, Some(segment.id), is_being_written)?;
        let header = SegmentHeader::decode(path, &bytes, identity)?;
        let start = &header.start;
        if (header.journal, start.segment, start.next_seq)
            != (journal, segment.id, segment.first_seq)
        {
            let what = "it is another segment than the manifest lists under this name";
            return Err(Damage::new(path, 0, what).into());
        }
        if blocks.is_none() && !SegmentHeader::is_plain(&bytes) {
            return Err(
                Damage::new(path, 0, "the blocks of a compressed segment are missing").into()
            );
        }
        let open = |blocks| CompressedFile::open(blocks, path, &header, identity).map(Box::new);
        let (compressed, header_digest) = (blocks.map(open).transpose()?, blake3::hash(&bytes));
        Ok(SegmentFile {
            header,
            file,
            compressed,
            device: None,
            header_digest,
            pins: None,
            hidden: None,
        })
    }

    /// Uses the registry's cache of frames, and reports bad blocks there.
    pub(super) fn registered(
        mut self,
        registry: &Arc<CompressedSegments>,
        generation: u64,
    ) -> Self {
        if let Some(compressed) = &mut self.compressed {
            compressed.registry = Some(registry.clone());
            compressed.generation = generation;
        }
        self
    }

    /// Whether it is compressed. Its records and commits then have neither CRCs nor tags of their
    /// own, since whatever is read from it has passed those of its blocks and frames.
    #[inline]
    pub fn is_compressed(&self) -> bool {
        self.compressed.is_some()
    }

    /// Whether it carries a statement of erasures, without which it may hold no erased record.
    #[inline]
    pub(crate) fn has_statement(&self) -> bool {
        self.compressed.as_ref().is_some_and(|compressed| compressed.table.statement_bytes > 0)
    }

    /// The erasures that it states. The signature is checked if there is a key.
    pub(crate) fn statement(&self, public_key: Option<[u8; 32]>) -> Result<Vec<Erasure>, Error> {
        let Some(file) = &self.compressed else { return Ok(Vec::new()) };
        let stored = (&file.blocks, &file.table);
        CompressedFile::read_statement(stored, self.path(), self.header.journal, public_key)
    }

    /// The hashes that stand for the erased records between these offsets.
    pub(super) fn erased_in(&self, offsets: Range<u64>) -> Result<Vec<[u8; 32]>, Error> {
        match self.compressed.as_ref().filter(|_| self.has_statement()) {
            Some(compressed) => compressed.erased_in(offsets),
            None => Ok(Vec::new()),
        }
    }

    /// The size of the file itself, if it is compressed.
    pub(crate) fn compressed_bytes(&self) -> Result<Option<u64>, Error> {
        self.is_compressed().then(|| self.file.size()).transpose()
    }

    /// Reads every block of a compressed file, to find the bad ones.
    pub(crate) fn check_blocks(&self) -> Result<(), Error> {
        self.compressed.as_ref().map_or(Ok(()), |compressed| compressed.blocks.check_all())
    }

    /// The numbers of the bad blocks that have been met so far in a compressed file.
    pub fn bad_blocks(&self) -> Vec<u64> {
        self.compressed.as_ref().map(|compressed| compressed.blocks.bad()).unwrap_or_default()
    }

    /// From now on, reading other bytes than were first read under these pins is damage.
    pub(crate) fn pinned(self, pins: Option<&Arc<Pins>>) -> Result<Self, Error> {
        if pins.is_some_and(|pins| !pins.hold(0, self.header_digest.as_bytes())) {
            return Err(self.changed(0));
        }
        Ok(SegmentFile { pins: pins.cloned(), ..self })
    }

    fn changed(&self, offset: u64) -> Error {
        Damage::new(self.path(), offset, "the segment has changed since it was verified").into()
    }

    pub(super) fn beside_direct_writes(self, store: &Store) -> Result<Self, Error> {
        Ok(SegmentFile { device: Some(store.open(self.path(), Access::ReadDevice)?), ..self })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        self.file.path()
    }

    /// The size of its uncompressed layout, which may be more than its commits take.
    pub fn size(&self) -> Result<u64, Error> {
        self.compressed
            .as_ref()
            .map_or_else(|| self.file.size(), |compressed| Ok(compressed.size()))
    }

    /// Fills `buf` from `offset` on, but not past `end`, which must be durable. Returns how much,
    /// which is less only at the end of the file or before damage.
    pub fn read_at(&self, buf: &mut [u8], offset: u64, end: u64) -> Result<usize, Error> {
        let len = end.saturating_sub(offset).min(buf.len() as u64) as usize;
        let buf = &mut buf[..len];
        let mut done = 0;
        while let Some(pins) = &self.pins
            && done < len
            && (SEGMENT_HEADER_BYTES..pins.end).contains(&(offset + done as u64))
        {
            match self.read_pinned(pins, &mut buf[done..], offset + done as u64)? {
                0 => return Ok(done),
                read => done += read,
            }
        }
        Ok(done + self.read_stored(&mut buf[done..], offset + done as u64, end)?)
    }

    /// Reads the whole chunk that holds `offset`, checks it, and copies as much of it as is wanted.
    fn read_pinned(&self, pins: &Pins, buf: &mut [u8], offset: u64) -> Result<usize, Error> {
        let start = offset - (offset - SEGMENT_HEADER_BYTES) % CHUNK_BYTES;
        let mut chunk = vec![0; CHUNK_BYTES.min(pins.end - start) as usize];
        let len = self.read_stored(&mut chunk, start, pins.end)?;
        if !pins.hold(start, &chunk[..len]) {
            return Err(self.changed(start));
        }
        let wanted = chunk.get((offset - start) as usize..len).unwrap_or_default();
        let len = wanted.len().min(buf.len());
        buf[..len].copy_from_slice(&wanted[..len]);
        Ok(len)
    }

    fn read_stored(&self, buf: &mut [u8], offset: u64, end: u64) -> Result<usize, Error> {
        if let Some(compressed) = &self.compressed {
            return compressed.read_at(buf, offset);
        }
        let Some(device) = &self.device else { return self.file.read_at(buf, offset) };
        let len = buf.len();
        let settled = (end - end % PAGE_BYTES).saturating_sub(offset).min(len as u64) as usize;
        let read = self.file.read_at(&mut buf[..settled], offset)?;
        Ok(read + device.read_at(&mut buf[read..len], offset + read as u64)?)
    }
}

/// The bytes of a segment's header, and its blocks if it is compressed. With `id`, blocks of other
/// segments do not count.
pub(crate) fn read_header(
    file: &Arc<Handle>,
    id: Option<SegmentId>,
    is_being_written: bool,
) -> Result<(Vec<u8>, Option<Blocks>), Error> {
    let mut bytes = vec![0; SEGMENT_HEADER_BYTES as usize];
    let read = file.read_at(&mut bytes, 0).map(|len| bytes.truncate(len));
    let is_plain = read.is_ok()
        && SegmentHeader::is_plain(&bytes)
        && (is_being_written || !Blocks::follow_header(file)?);
    // The first block of a compressed file can be the bad one, and can even hold a plain header.
    let id = id.map(|id| id.0 as u32);
    match if is_plain { None } else { Blocks::open(file.clone(), id)? } {
        Some(blocks) => Ok((CompressedFile::read_header(&blocks, file.path())?, Some(blocks))),
        None => read.map(|()| (bytes, None)),
    }
}

/// Puts all of a segment's events at stake, if the error is damage.
fn at_stake(error: Error, segment: &Segment) -> Error {
    match error {
        Error::Damaged(damage) => damage.affecting(segment.first_seq, Some(segment.end_seq)).into(),
        error => error,
    }
}

pub(crate) fn missing(path: &Path, segment: &Segment) -> Error {
    let first = segment.first_seq;
    let events = match segment.end_seq.0 - 1 {
        last if last >= first.0 => format!("events {first} to {last}"),
        _ => format!("any events from {first} on"),
    };
    Error::Missing(format!(
        "segment {} is missing: {events} are gone. Restore it, or run 'inkwald repair' to record \
         the loss.",
        path.display()
    ))
}
