//! Turns commits into frames.
//!
//! Nonces, which do not compress, and the events' text, which compresses best alone, are kept apart
//! from everything else. CRCs, commits' tags and padding are left out.

use std::io;
use std::slice::Iter;

use inkwal_proto::{BootId, Hash, Seq};
use zstd::bulk::Compressor;

use super::header::{FRAME_HEADER_BYTES, FrameHeader};
use super::item::{Item, put_varint};
use crate::format::commit::{Commit, CommitHeader};
use crate::format::identity::{Identity, Tag};
use crate::format::layout::COMMIT_HEADER_BYTES;
use crate::format::record::{Record, RecordKind};
use crate::format::segment::SegmentHeader;

/// A segment is compressed once and kept for years. Still higher levels gain little on small frames.
const LEVEL: i32 = 6;
/// A frame ends once it holds this much. A hit in a query costs the decoding of one frame.
const CONTENT_BYTES: usize = 64 << 10;
/// It also ends once it stands for this much, which small commits reach by their padding.
const STRETCH_BYTES: usize = 512 << 10;
/// With fewer events than this, a commit's hash takes more room than it is worth.
const STORED_HASH_EVENTS: u32 = 8;

pub(crate) struct FrameEncoder<'a> {
    identity: &'a Identity,
    compressor: Compressor<'static>,
    /// That of the frame that is being filled.
    header: FrameHeader,
    nonces: Vec<u8>,
    items: Vec<u8>,
    text: Vec<u8>,
    /// The time and the boot of the last commit in this frame.
    last: (u64, BootId),
    /// What the next commit builds on.
    next: (Seq, Hash),
    finished: Vec<Vec<u8>>,
}

impl<'a> FrameEncoder<'a> {
    pub(crate) fn new(segment: &SegmentHeader, identity: &'a Identity) -> io::Result<Self> {
        let start = &segment.start;
        let header = FrameHeader {
            segment: start.segment.0 as u32,
            offset: start.offset as u32,
            alignment: segment.alignment,
            next_seq: start.next_seq,
            previous: start.hash,
            ..FrameHeader::default()
        };
        let (nonces, items, text, last, finished) = Default::default();
        let (compressor, next) = (Compressor::new(LEVEL)?, (start.next_seq, start.hash));
        Ok(FrameEncoder { identity, compressor, header, nonces, items, text, last, next, finished })
    }

    /// Takes away the frames that are finished.
    pub(crate) fn take_frames(&mut self) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.finished)
    }

    /// Adds the next commit, whose content must have been checked against its hash.
    pub(crate) fn add(&mut self, commit: &Commit<'_>) -> io::Result<()> {
        let header = &commit.header;
        let is_split = commit.body.len() > CONTENT_BYTES;
        if is_split {
            self.end_frame()?;
        }
        let (mut erased, is_whole) = (commit.erased.iter(), commit.erased.is_empty() && !is_split);
        self.put_header(header, !is_whole || header.count >= STORED_HASH_EVENTS);
        for (index, record) in commit.records().enumerate() {
            // A reader that seeks into a large commit needs its header and its sender too. They
            // get a tiny frame of their own, which costs next to nothing to decode.
            if is_split && index == 1 || !is_whole && self.is_full() {
                self.end_frame()?;
            }
            self.put_record(record.map_err(io::Error::other)?, &mut erased)?;
        }
        self.put(Item::Zeros, header.padded_bytes as usize - header.used_bytes());
        if self.is_full() { self.end_frame() } else { Ok(()) }
    }

    fn is_full(&self) -> bool {
        self.nonces.len() + self.items.len() + self.text.len() >= CONTENT_BYTES
            || self.header.bytes as usize >= STRETCH_BYTES
    }

    /// Adds an item that stands for `bytes` bytes, and has that as its size.
    fn put(&mut self, item: Item, bytes: usize) {
        item.put(&mut self.items, bytes);
        self.header.bytes += bytes as u32;
    }

    fn put_header(&mut self, header: &CommitHeader, stores_hash: bool) {
        let (time_us, boot) = std::mem::replace(&mut self.last, (header.time_us, header.boot));
        if boot != header.boot {
            Item::Boot.put(&mut self.items, 0);
            self.items.extend(header.boot.0);
        }
        let item = if stores_hash { Item::Commit } else { Item::SmallCommit };
        item.put(&mut self.items, header.body_bytes as usize);
        put_varint(&mut self.items, header.count.into());
        put_varint(&mut self.items, header.time_us.wrapping_sub(time_us));
        if stores_hash {
            self.items.extend(header.hash.0);
        }
        self.header.bytes += COMMIT_HEADER_BYTES as u32;
        self.next = (header.end_seq(), header.hash);
    }

    #[inline]
    fn put_record(
        &mut self,
        record: Record<'_>,
        erased: &mut Iter<'_, [u8; 32]>,
    ) -> io::Result<()> {
        let (item, kind, nonce, payload) = match record {
            Record::Sender(fields) => (Item::Sender, RecordKind::Sender, &[][..], fields),
            Record::Event(event) => (Item::Event, RecordKind::Event, &event.nonce[..], event.bytes),
            Record::Note(note) => (Item::Note, RecordKind::Note, &[][..], note),
            Record::ErasedEvent(_, zeros) => {
                return self.put_erased(RecordKind::ErasedEvent, zeros.len(), erased.next());
            }
            Record::ErasedNote(zeros) => {
                return self.put_erased(RecordKind::ErasedNote, zeros.len(), erased.next());
            }
        };
        if payload.len() > CONTENT_BYTES {
            let length = (1 + nonce.len() + payload.len()) as u32;
            self.put_in_pieces(&[&length.to_le_bytes()[..], &[kind as u8], nonce].concat())?;
            self.put_in_pieces(payload)?;
            self.put(Item::Zeros, size_of::<u32>());
            return Ok(());
        }
        item.put(&mut self.items, payload.len());
        self.nonces.extend_from_slice(nonce);
        let part = if item == Item::Event { &mut self.text } else { &mut self.items };
        part.extend_from_slice(payload);
        self.header.bytes += record.stored_bytes() as u32;
        Ok(())
    }

    fn put_erased(
        &mut self,
        kind: RecordKind,
        bytes: usize,
        hash: Option<&[u8; 32]>,
    ) -> io::Result<()> {
        Item::Hash.put(&mut self.items, 0);
        self.items.extend(hash.ok_or_else(|| io::Error::other("an erased record lacks its hash"))?);
        self.put(Item::Bytes, 5);
        self.text.extend((1 + bytes as u32).to_le_bytes().into_iter().chain([kind as u8]));
        let mut zeros = bytes + size_of::<u32>();
        while zeros > 0 {
            if self.is_full() {
                self.end_frame()?;
            }
            self.put(Item::Zeros, zeros.min(CONTENT_BYTES));
            zeros -= zeros.min(CONTENT_BYTES);
        }
        Ok(())
    }

    fn put_in_pieces(&mut self, bytes: &[u8]) -> io::Result<()> {
        for piece in bytes.chunks(CONTENT_BYTES) {
            if self.is_full() {
                self.end_frame()?;
            }
            self.put(Item::Bytes, piece.len());
            self.text.extend_from_slice(piece);
        }
        Ok(())
    }

    /// Finishes the frame that is being filled, unless it is empty.
    pub(crate) fn end_frame(&mut self) -> io::Result<()> {
        if self.header.bytes == 0 {
            return Ok(());
        }
        let items = self.compressor.compress(&self.items)?;
        let text = self.compressor.compress(&self.text)?;
        let parts = self.nonces.len() + items.len() + text.len();
        let header = FrameHeader {
            stored_bytes: (FRAME_HEADER_BYTES + parts + size_of::<Tag>()) as u32,
            nonce_bytes: self.nonces.len() as u32,
            item_bytes: items.len() as u32,
            ..self.header
        };
        let mut frame = [&header.encode()[..], &self.nonces, &items, &text].concat();
        frame.extend(self.identity.tag(&frame));
        self.finished.push(frame);

        let ((next_seq, previous), offset) = (self.next, header.offset + header.bytes);
        self.header = FrameHeader { offset, bytes: 0, next_seq, previous, ..header };
        self.last = Default::default();
        [&mut self.nonces, &mut self.items, &mut self.text].into_iter().for_each(Vec::clear);
        Ok(())
    }
}
