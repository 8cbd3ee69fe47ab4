//! Lays out what is left of a compressed segment as a plain one, which a repair then sifts as usual.
//!
//! Frames are found by their tags, so neither the table nor the segment's header is needed.

use std::ops::Range;
use std::path::Path;

use crate::Error;
use crate::format::Erasure;
use crate::format::block::BLOCK_PAYLOAD_BYTES;
use crate::format::frame::{Frame, FrameHeader, TableEntry};
use crate::format::{COMMIT_HEADER_BYTES, CommitHeader, Identity, SEGMENT_HEADER_BYTES};
use crate::format::{Place, SegmentHeader, restore_record_crcs};
use crate::read::{Blocks, CompressedFile};

/// Stands for what is lost. Zeros would pass for space that was never used.
pub(super) const UNREADABLE: u8 = 0xff;

/// The uncompressed layout of a compressed segment.
pub(super) struct Expanded {
    pub(super) bytes: Vec<u8>,
    /// Whether an ordinary reader can get at every frame that was found.
    pub(super) has_table: bool,
    pub(super) erased: ErasedRecords,
}

/// What stands for the erased records of a segment.
#[derive(Debug, Default)]
pub(super) struct ErasedRecords {
    /// Rising.
    offsets: Vec<u64>,
    hashes: Vec<[u8; 32]>,
    /// Empty if the statement is lost.
    pub(super) stated: Vec<Erasure>,
}

impl ErasedRecords {
    pub(super) fn hashes_in(&self, offsets: Range<u64>) -> &[[u8; 32]] {
        let index = |offset| self.offsets.partition_point(|at| *at < offset);
        &self.hashes[index(offsets.start)..index(offsets.end)]
    }
}

/// Expands no more than the first `max_bytes`.
pub(super) fn expand(
    blocks: &Blocks,
    path: &Path,
    identity: &Identity,
    max_bytes: u64,
) -> Result<Expanded, Error> {
    let mut bytes = read_what_is_left(blocks, 0..SEGMENT_HEADER_BYTES)?;
    if max_bytes <= SEGMENT_HEADER_BYTES {
        return Ok(Expanded { bytes, has_table: true, erased: ErasedRecords::default() });
    }
    let header = SegmentHeader::decode(path, &bytes, Some(identity)).ok();
    let salt = header.as_ref().map(|header| header.salt).unwrap_or_default();
    let payload = read_what_is_left(blocks, 0..blocks.payload_bytes())?;
    let table = CompressedFile::read_table(blocks)?;

    // The stretches that good frames cover, and the commits that start in them.
    let (mut covered, mut commits) = (Vec::<Range<usize>>::new(), Vec::new());
    let (mut at, mut has_table) = (bytes.len(), table.is_some());
    let (mut erased, key) = (ErasedRecords::default(), Some(identity.public_key()));
    let read = |table| CompressedFile::read_statement((blocks, table), path, identity.journal, key);
    match table.as_ref().map(read) {
        Some(Ok(stated)) => erased.stated = stated,
        Some(Err(Error::Damaged(_))) | None => has_table = false,
        Some(Err(error)) => return Err(error),
    }
    while at < payload.len() {
        let header =
            FrameHeader::decode(&payload[at..]).filter(|it| it.segment == blocks.segment());
        let stored = header.and_then(|header| payload[at..].get(..header.stored_bytes as usize));
        let frame = stored.and_then(|stored| Frame::decode(stored, salt, Some(identity)).ok());
        let Some(frame) = frame.filter(|frame| frame.header.offset as usize >= bytes.len()) else {
            at += 1;
            continue;
        };
        let (start, end) = (frame.header.offset, at + frame.header.stored_bytes as usize);
        has_table &= table.as_ref().is_some_and(|table| {
            let listed = table.find(start.into()).map(|index| &table.entries[index..index + 2]);
            let stretch = |it: &[_; 2]| it.map(|it: TableEntry| (it.offset, it.stored_at as usize));
            let found = [(start, at), (start + frame.header.bytes, end)];
            listed.and_then(|listed| listed.first_chunk()).map(stretch) == Some(found)
        });
        bytes.resize(start as usize, UNREADABLE);
        bytes.extend_from_slice(&frame.bytes);
        match covered.last_mut() {
            Some(last) if last.end == start as usize => last.end = bytes.len(),
            _ => covered.push(start as usize..bytes.len()),
        }
        commits.extend(frame.commits);
        erased.offsets.extend(frame.erased.iter().map(|(offset, _)| offset));
        erased.hashes.extend(frame.erased.iter().map(|(_, hash)| hash));
        at = end;
    }
    for offset in commits {
        let stretch = covered.iter().find(|stretch| stretch.contains(&(offset as usize)));
        let end = stretch.map_or(offset as usize, |stretch| stretch.end);
        restore_checks(&mut bytes[offset as usize..end], offset, header.as_ref(), identity);
    }
    // Where the last frames are lost, a repair must still see that something was there.
    if covered.is_empty()
        || !has_table
        || table.is_some_and(|it| it.end().offset as usize > bytes.len())
    {
        bytes.extend([UNREADABLE; 512]);
    }
    bytes.truncate(max_bytes.min(bytes.len() as u64) as usize);
    Ok(Expanded { bytes, has_table, erased })
}

/// Gives the commit that `bytes` starts with its CRCs and its tag back. The frames' tags have vouched
/// for it. If its end is lost, only its header comes out right.
fn restore_checks(
    bytes: &mut [u8],
    offset: u64,
    segment: Option<&SegmentHeader>,
    identity: &Identity,
) {
    let Some(mut header) = CommitHeader::decode_unchecked(bytes) else { return };
    if let Some(body) = bytes.get_mut(COMMIT_HEADER_BYTES..header.used_bytes()) {
        restore_record_crcs(body, header.first_seq);
        header.body_crc = crc32c::crc32c(body);
    }
    header.tag = header.expected_tag(identity);
    let nowhere = Place { salt: [0; 16], alignment: 512, offset };
    let place = segment.map_or(nowhere, |segment| segment.place(offset));
    bytes[..COMMIT_HEADER_BYTES].copy_from_slice(&header.encode(place));
}

fn read_what_is_left(blocks: &Blocks, wanted: Range<u64>) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    for start in wanted.clone().step_by(BLOCK_PAYLOAD_BYTES) {
        let end = wanted.end.min(start + BLOCK_PAYLOAD_BYTES as u64);
        let lost = || vec![UNREADABLE; (end - start) as usize];
        bytes.extend(blocks.read(start..end)?.unwrap_or_else(lost));
    }
    Ok(bytes)
}
