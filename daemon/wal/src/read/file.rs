//! One open segment.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::Arc;

use inkwal_proto::JournalId;

use super::pins::{CHUNK_BYTES, Pins};
use crate::disk::Access;
use crate::format::{Identity, SEGMENT_HEADER_BYTES, Segment, SegmentHeader};
use crate::store::{Handle, Store};
use crate::{Damage, Error};

/// The largest page that Linux uses.
const PAGE_BYTES: u64 = 64 << 10;

/// A segment whose header has been checked against its manifest entry.
#[derive(Debug)]
pub struct SegmentFile {
    /// Its header.
    pub header: SegmentHeader,
    file: Handle,
    /// For the page that direct writes are still filling. Caching it would make each of them
    /// invalidate it, and could leave it stale.
    device: Option<Handle>,
    /// The digest of the header's bytes.
    header_digest: blake3::Hash,
    pins: Option<Arc<Pins>>,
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
        let mut bytes = [0; SEGMENT_HEADER_BYTES as usize];
        let len = file.read_at(&mut bytes, 0)?;
        let at_stake = |damage: Damage| damage.affecting(segment.first_seq, Some(segment.end_seq));
        let header = match SegmentHeader::decode(&path, &bytes[..len], identity) {
            Err(Error::Damaged(damage)) => return Err(at_stake(damage).into()),
            result => result?,
        };
        let start = &header.start;
        if (header.journal, start.segment, start.next_seq)
            != (journal, segment.id, segment.first_seq)
        {
            let what = "it is another segment than the manifest lists under this name";
            return Err(at_stake(Damage::new(path, 0, what)).into());
        }
        let header_digest = blake3::hash(&bytes);
        Ok(SegmentFile { header, file, device: None, header_digest, pins: None })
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

    /// The file's size, which may be more than its commits take.
    pub fn size(&self) -> Result<u64, Error> {
        self.file.size()
    }

    /// Fills `buf` from `offset` on, but not past `end`, which must be durable. Returns how much.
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
        let Some(device) = &self.device else { return self.file.read_at(buf, offset) };
        let len = buf.len();
        let settled = (end - end % PAGE_BYTES).saturating_sub(offset).min(len as u64) as usize;
        let read = self.file.read_at(&mut buf[..settled], offset)?;
        Ok(read + device.read_at(&mut buf[read..len], offset + read as u64)?)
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
