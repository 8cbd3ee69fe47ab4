//! Turns a frame back into its stretch of the uncompressed layout.
//!
//! Records' CRCs, bodies' CRCs and commits' tags come back as zeros: the blocks' CRCs and the frame's
//! tag have taken their place. Every buffer has a fixed bound, whatever the frame claims.

use std::cell::RefCell;

use inkwal_proto::hash::Nonce;
use inkwal_proto::{BootId, Hash};
use zstd::bulk::Decompressor;

use super::header::{FRAME_HEADER_BYTES, FrameHeader, MAX_PART_BYTES};
use super::item::{Item, take_varint};
use crate::format::codec::Take;
use crate::format::commit::{Commit, CommitHeader, Place};
use crate::format::identity::Identity;
use crate::format::layout::{COMMIT_HEADER_BYTES, MAX_COMMIT_BYTES};
use crate::format::record::RecordKind;

const MALFORMED: &str = "a compressed frame is malformed";

thread_local! {
    /// A decompressor, and buffers for a frame's items and its text.
    static SCRATCH: RefCell<(Decompressor<'static>, [Vec<u8>; 2])> =
        RefCell::new((Decompressor::default(), [(); 2].map(|()| Vec::with_capacity(MAX_PART_BYTES))));
}

/// A decoded frame.
#[derive(Debug)]
pub(crate) struct Frame {
    pub(crate) header: FrameHeader,
    pub(crate) bytes: Vec<u8>,
    /// The offsets in the segment of the commits that start in it.
    pub(crate) commits: Vec<u64>,
    /// The offsets of the erased records that start in it, each with the hash that stands for it.
    pub(crate) erased: Vec<(u64, [u8; 32])>,
}

impl Frame {
    /// Decodes exactly one stored frame of the segment with this salt. Its tag is checked if there
    /// is an identity.
    pub(crate) fn decode(
        stored: &[u8],
        salt: [u8; 16],
        identity: Option<&Identity>,
    ) -> Result<Self, &'static str> {
        let header = FrameHeader::decode(stored).ok_or(MALFORMED)?;
        let (covered, tag) = stored.split_last_chunk().ok_or(MALFORMED)?;
        if identity.is_some_and(|identity| identity.tag(covered) != *tag) {
            return Err("a compressed frame was not made by this journal");
        }
        let is_whole = header.stored_bytes as usize == stored.len();
        let parts = covered.get(FRAME_HEADER_BYTES..).filter(|_| is_whole).ok_or(MALFORMED)?;
        let (nonces, rest) =
            parts.split_at_checked(header.nonce_bytes as usize).ok_or(MALFORMED)?;
        let packed = rest.split_at_checked(header.item_bytes as usize).ok_or(MALFORMED)?;
        SCRATCH.with_borrow_mut(|(decompressor, [items, text])| {
            for (packed, unpacked) in [(packed.0, &mut *items), (packed.1, &mut *text)] {
                unpacked.clear();
                decompressor.decompress_to_buffer(packed, unpacked).map_err(|_| MALFORMED)?;
            }
            Decoder::new(header, salt, [nonces, items, text]).run().ok_or(MALFORMED)
        })
    }
}

struct Decoder<'a> {
    frame: Frame,
    salt: [u8; 16],
    nonces: &'a [u8],
    items: &'a [u8],
    text: &'a [u8],
    /// The last commit that has started, or one that stands for what came before the frame.
    commit: CommitHeader,
    /// Where in the frame that commit starts, while its hash is still to be computed.
    unhashed: Option<usize>,
}

impl<'a> Decoder<'a> {
    fn new(header: FrameHeader, salt: [u8; 16], [nonces, items, text]: [&'a [u8]; 3]) -> Self {
        let bytes = Vec::with_capacity(header.bytes as usize);
        let (first_seq, hash) = (header.next_seq, header.previous);
        let commit = CommitHeader { first_seq, hash, ..CommitHeader::default() };
        let frame = Frame { header, bytes, commits: Vec::new(), erased: Vec::new() };
        Decoder { frame, salt, nonces, items, text, commit, unhashed: None }
    }

    fn run(mut self) -> Option<Frame> {
        while !self.items.is_empty() {
            let (item, size) = Item::take(&mut self.items)?;
            match item {
                Item::Event => {
                    let nonce = self.nonces.split_off(..size_of::<Nonce>())?;
                    let event = self.text.split_off(..size)?;
                    self.put_record(RecordKind::Event, nonce, event)?;
                }
                Item::Sender | Item::Note => {
                    let kind =
                        if item == Item::Note { RecordKind::Note } else { RecordKind::Sender };
                    let payload = self.items.split_off(..size)?;
                    self.put_record(kind, &[], payload)?;
                }
                Item::Commit | Item::SmallCommit => {
                    self.start_commit(size, item == Item::Commit)?
                }
                Item::Boot => self.commit.boot = BootId(self.items.array()?),
                Item::Hash => {
                    let offset =
                        u64::from(self.frame.header.offset) + self.frame.bytes.len() as u64;
                    self.frame.erased.push((offset, self.items.array()?));
                }
                Item::Bytes => {
                    let bytes = self.text.split_off(..size)?;
                    self.with_room(size)?.extend_from_slice(bytes);
                }
                Item::Zeros => {
                    self.hash_small_commit()?;
                    let out = self.with_room(size)?;
                    out.resize(out.len() + size, 0);
                }
            }
        }
        let is_used_up = self.nonces.is_empty() && self.text.is_empty() && self.unhashed.is_none();
        let is_full = self.frame.bytes.len() == self.frame.header.bytes as usize;
        (is_used_up && is_full).then_some(self.frame)
    }

    /// The output, if so many more bytes are within what the header has announced.
    #[inline]
    fn with_room(&mut self, bytes: usize) -> Option<&mut Vec<u8>> {
        let Frame { header, bytes: out, .. } = &mut self.frame;
        (bytes <= header.bytes as usize - out.len()).then_some(out)
    }

    #[inline]
    fn put_record(&mut self, kind: RecordKind, nonce: &[u8], payload: &[u8]) -> Option<()> {
        let length = 1 + nonce.len() + payload.len();
        let out = self.with_room(length + 8)?;
        out.extend_from_slice(&(length as u32).to_le_bytes());
        out.push(kind as u8);
        out.extend_from_slice(nonce);
        out.extend_from_slice(payload);
        out.extend_from_slice(&[0; 4]);
        Some(())
    }

    fn start_commit(&mut self, body_bytes: usize, has_hash: bool) -> Option<()> {
        let alignment = self.frame.header.alignment as usize;
        let padded = (COMMIT_HEADER_BYTES + body_bytes).next_multiple_of(alignment);
        if padded > MAX_COMMIT_BYTES || self.unhashed.is_some() {
            return None;
        }
        self.commit = CommitHeader {
            body_bytes: body_bytes as u32,
            padded_bytes: padded as u32,
            count: take_varint(&mut self.items)?.try_into().ok()?,
            time_us: self.commit.time_us.wrapping_add(take_varint(&mut self.items)?),
            first_seq: self.commit.end_seq(),
            previous: self.commit.hash,
            ..self.commit
        };
        let start = self.frame.bytes.len();
        self.with_room(COMMIT_HEADER_BYTES)?.extend_from_slice(&[0; COMMIT_HEADER_BYTES]);
        match has_hash {
            true => self.items.array().map(|hash| self.put_header(start, Hash(hash)))?,
            false => self.unhashed = Some(start),
        }
        Some(())
    }

    /// The padding after a small commit shows that all of its records are there.
    fn hash_small_commit(&mut self) -> Option<()> {
        let Some(start) = self.unhashed.take() else { return Some(()) };
        let body = &self.frame.bytes[start + COMMIT_HEADER_BYTES..];
        let is_whole = body.len() == self.commit.body_bytes as usize;
        let commit =
            is_whole.then_some(Commit { offset: 0, header: self.commit, body, erased: &[] })?;
        let (notes, leaves) = commit.content().ok()?;
        self.put_header(start, self.commit.hash_with(notes, &leaves));
        Some(())
    }

    fn put_header(&mut self, start: usize, hash: Hash) {
        let FrameHeader { offset, alignment, .. } = self.frame.header;
        let offset = u64::from(offset) + start as u64;
        self.commit.hash = hash;
        let encoded = self.commit.encode(Place { salt: self.salt, alignment, offset });
        self.frame.bytes[start..start + COMMIT_HEADER_BYTES].copy_from_slice(&encoded);
        self.frame.commits.push(offset);
    }
}
