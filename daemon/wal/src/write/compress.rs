//! Writes a compressed segment: its header, its frames and their table, in blocks with parity.

use std::io;
use std::path::Path;

use inkwal_proto::{Seq, SeqSet};

use crate::Error;
use crate::format::block::{BLOCK_PAYLOAD_BYTES, STRIPE_PAYLOAD_BYTES, encode_stripe};
use crate::format::frame::{FrameEncoder, FrameHeader, FrameTable, TableEntry};
use crate::format::{Commit, Erasure, Identity, Record, SegmentHeader};

/// Takes the next bytes of the file.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&[u8]) -> Result<(), Error>;

/// Holds one stripe at a time, besides the frames of the commit that it was last given.
pub(crate) struct SegmentEncoder<'a> {
    /// For errors.
    path: &'a Path,
    segment: u32,
    frames: FrameEncoder<'a>,
    table: FrameTable,
    /// What is not yet in a stripe.
    payload: Vec<u8>,
    stripes: u64,
    identity: &'a Identity,
    /// The erased events so far. `None` until there is any erased record.
    erased: Option<SeqSet>,
    sink: Sink<'a>,
}

impl<'a> SegmentEncoder<'a> {
    pub(crate) fn new(
        path: &'a Path,
        header: &SegmentHeader,
        identity: &'a Identity,
        sink: Sink<'a>,
    ) -> Result<Self, Error> {
        let frames = FrameEncoder::new(header, identity).map_err(|error| failure(path, error))?;
        let (segment, payload) =
            (header.start.segment.0 as u32, header.encode_compressed(identity));
        let table = FrameTable::new();
        Ok(SegmentEncoder {
            path,
            segment,
            frames,
            table,
            payload,
            stripes: 0,
            identity,
            erased: None,
            sink,
        })
    }

    /// Adds the next commit. It gets a new tag, so it must have been checked against its hash, and
    /// that hash against the journal's own chain.
    pub(crate) fn add(&mut self, commit: &Commit<'_>) -> Result<(), Error> {
        if !commit.erased.is_empty() {
            let erased = self.erased.get_or_insert_default();
            for record in commit.records().flatten() {
                if let Record::ErasedEvent(seq, _) = record {
                    erased.push(seq);
                }
            }
        }
        self.frames.add(commit).map_err(|error| failure(self.path, error))?;
        self.put_frames()
    }

    /// Writes the rest. Each erased event is stated under the erasure among `known` that has it.
    /// Returns what it has stated.
    pub(crate) fn finish(mut self, known: &[Erasure]) -> Result<Vec<Erasure>, Error> {
        self.frames.end_frame().map_err(|error| failure(self.path, error))?;
        self.put_frames()?;
        let stated = self.put_statement(known)?;
        let table = self.table.encode();
        let end = (self.payload.len() + table.len()).next_multiple_of(BLOCK_PAYLOAD_BYTES);
        self.payload.resize(end - table.len(), 0);
        self.put(&table)?;
        self.put_stripe(self.payload.len(), true).map(|()| stated)
    }

    fn put_statement(&mut self, known: &[Erasure]) -> Result<Vec<Erasure>, Error> {
        let Some(erased) = self.erased.take() else { return Ok(Vec::new()) };
        let here = |it: &Erasure| Erasure { events: it.events.intersection(&erased), ..*it };
        let mut stated = Vec::from_iter(known.iter().map(here));
        // A repair may have lost the old statement, though the frames' tags vouch for the erasure.
        let events = erased.without(&Erasure::events_of(&stated));
        stated.push(Erasure { record: Seq(0), events });
        stated.retain(|erasure| !erasure.events.is_empty());
        let statement = Erasure::encode_statement(&stated, self.identity);
        self.table.statement_bytes = statement.len() as u32;
        self.put(&statement).map(|()| stated)
    }

    fn put_frames(&mut self) -> Result<(), Error> {
        for frame in self.frames.take_frames() {
            let too_large = || failure(self.path, io::ErrorKind::FileTooLarge.into());
            let (header, end) =
                (FrameHeader::decode(&frame).ok_or_else(too_large)?, self.table.end());
            let stored_at = end.stored_at.checked_add(header.stored_bytes).ok_or_else(too_large)?;
            self.table.entries.push(TableEntry { offset: end.offset + header.bytes, stored_at });
            self.table.edition ^= frame.last_chunk().map_or(0, |tag| u64::from_le_bytes(*tag));
            self.put(&frame)?;
        }
        Ok(())
    }

    /// A full stripe waits for more, since only then is it known not to be the last.
    fn put(&mut self, bytes: &[u8]) -> Result<(), Error> {
        self.payload.extend_from_slice(bytes);
        while self.payload.len() > STRIPE_PAYLOAD_BYTES {
            self.put_stripe(STRIPE_PAYLOAD_BYTES, false)?;
        }
        Ok(())
    }

    fn put_stripe(&mut self, bytes: usize, is_last: bool) -> Result<(), Error> {
        let blocks = encode_stripe(&self.payload[..bytes], self.stripes, self.segment, is_last);
        let blocks = blocks.map_err(|error| failure(self.path, io::Error::other(error)))?;
        self.payload.drain(..bytes);
        self.stripes += 1;
        (self.sink)(&blocks)
    }
}

fn failure(path: &Path, error: io::Error) -> Error {
    Error::io("compress", path, error)
}
