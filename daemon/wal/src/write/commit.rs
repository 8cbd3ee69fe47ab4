//! The commit path: find room, lay out one commit, write it durably, and only then tell anyone.

use inkwal_proto::hash::{self, Nonce};
use inkwal_proto::{Event, Hash, Problem, Reason, Receipt, Seq};

use super::writer::Writer;
use crate::Error;
use crate::format::{
    COMMIT_HEADER_BYTES, CommitHeader, EVENT_OVERHEAD_BYTES, MAX_COMMIT_BYTES,
    RECORD_OVERHEAD_BYTES, RecordKind, put_record,
};
use crate::host::Sender;
use crate::store::Room;

/// What [`Draft::note_with_nonce`] adds to a note.
pub const NOTE_NONCE_BYTES: usize = 16;
/// A buffer that a commit has grown past this is not kept for the next.
const KEPT_BUFFER_BYTES: usize = 4 << 20;

/// An event's hash. It depends on no position, so another thread can make it ahead of the commit.
#[derive(Debug, Clone, Copy)]
pub struct Leaf {
    /// Random bytes that no other event has.
    pub nonce: Nonce,
    /// The hash of the nonce, the sender and the event.
    pub hash: Hash,
}

impl Writer {
    /// Starts a commit whose records take at most `body_bytes`. If this succeeds the disk has room
    /// for it; [`Error::Full`] means that nothing was written.
    pub fn begin(&mut self, body_bytes: usize, room: Room) -> Result<Draft<'_>, Error> {
        self.background.check()?;
        self.finish_recovery(room)?;
        if self.is_rotation_due(body_bytes) {
            self.rotate(room)?;
        }
        self.begin_here(body_bytes, room)
    }

    /// Commits these events as this process's own.
    pub fn append(&mut self, events: &[Event], room: Room) -> Result<Receipt, Error> {
        self.begin(self.body_bytes(events), room)?.commit_own(events)
    }

    pub(super) fn body_bytes(&self, own: &[Event]) -> usize {
        let events = own.iter().map(|event| EVENT_OVERHEAD_BYTES + event.size_bytes());
        RECORD_OVERHEAD_BYTES + self.host.sender.size_bytes() + events.sum::<usize>()
    }

    pub(super) fn padded_bytes(&self, body_bytes: usize) -> usize {
        (COMMIT_HEADER_BYTES + body_bytes).next_multiple_of(self.active.header.alignment as usize)
    }

    pub(super) fn begin_here(&mut self, body_bytes: usize, room: Room) -> Result<Draft<'_>, Error> {
        let limit = self.padded_bytes(body_bytes);
        if limit > MAX_COMMIT_BYTES {
            let message =
                format!("a commit of {limit} bytes is past the limit of {MAX_COMMIT_BYTES}");
            return Err(Error::Refused(Problem::new(Reason::Limit, message)));
        }
        let offset = self.view.tip.offset;
        self.background.guard(match &self.active.preallocator {
            Some(preallocator) => {
                preallocator.claim(&self.store, offset..offset + limit as u64, room)
            }
            None => room.check(&self.store, limit as u64),
        })?;
        self.buffer.reset(limit);
        self.buffer.pad_to(COMMIT_HEADER_BYTES);
        let (notes, leaves) = (hash::Notes::default(), Vec::new());
        Ok(Draft { writer: self, limit, sender: None, notes, leaves })
    }
}

/// A commit that is being laid out. Dropping it writes nothing.
#[derive(Debug)]
pub struct Draft<'a> {
    writer: &'a mut Writer,
    limit: usize,
    sender: Option<Hash>,
    notes: hash::Notes,
    leaves: Vec<[u8; 32]>,
}

impl Draft<'_> {
    /// The sequence number that the next event gets.
    pub fn next_seq(&self) -> Seq {
        Seq(self.writer.view.tip.next_seq.0 + self.leaves.len() as u64)
    }

    /// Whether nothing has been added.
    pub fn is_empty(&self) -> bool {
        self.writer.buffer.len() == COMMIT_HEADER_BYTES
    }

    /// Adds an event, with the leaf that was made of it and this sender.
    #[inline]
    pub fn event(&mut self, sender: &Sender, leaf: &Leaf, event: &[u8]) {
        let seq = self.next_seq();
        let out = &mut self.writer.buffer;
        if self.sender.replace(sender.hash) != Some(sender.hash) {
            put_record(out, RecordKind::Sender, seq, [&sender.fields, &[]]);
        }
        put_record(out, RecordKind::Event, seq, [&leaf.nonce, event]);
        self.leaves.push(leaf.hash.0);
    }

    /// Adds an event that has no leaf yet.
    pub fn hash_and_add(&mut self, sender: &Sender, event: &Event) {
        let nonce = self.writer.host.entropy.take();
        let leaf = Leaf { nonce, hash: hash::leaf(&nonce, &sender.hash, event.encoded()) };
        self.event(sender, &leaf, event.encoded());
    }

    /// Adds bookkeeping that takes no sequence number.
    pub fn note(&mut self, note: &[u8]) {
        let seq = self.next_seq();
        put_record(&mut self.writer.buffer, RecordKind::Note, seq, [note, &[]]);
        self.notes.add(note);
    }

    /// Adds a note that ends in [`NOTE_NONCE_BYTES`] random bytes. Once it is erased, the hash that
    /// stands for it then confirms no guess at it.
    pub fn note_with_nonce(&mut self, note: &[u8]) {
        let nonce: [u8; NOTE_NONCE_BYTES] = self.writer.host.entropy.take();
        self.note(&[note, &nonce].concat());
    }

    pub(super) fn commit_own(mut self, events: &[Event]) -> Result<Receipt, Error> {
        let sender = self.writer.host.sender.clone();
        events.iter().for_each(|event| self.hash_and_add(&sender, event));
        let header = self.commit()?;
        Ok(Receipt::new(header.first_seq, header.count, header.hash))
    }

    /// Writes the commit. If this succeeds, the commit is durable. If it fails, the commit may or
    /// may not be stored, and only the next recovery can tell.
    pub fn commit(self) -> Result<CommitHeader, Error> {
        let Draft { writer, limit, notes, leaves, .. } = self;
        let body = &writer.buffer[COMMIT_HEADER_BYTES..];
        let (tip, padded) = (&writer.view.tip, writer.padded_bytes(body.len()));
        assert!(padded <= limit, "a commit outgrew the room that was found for it");
        let mut header = CommitHeader {
            body_bytes: body.len() as u32,
            body_crc: crc32c::crc32c(body),
            count: leaves.len() as u32,
            first_seq: tip.next_seq,
            time_us: (writer.host.now_us)(),
            boot: writer.host.boot,
            previous: tip.hash,
            hash: Hash::default(),
            tag: [0; 32],
            padded_bytes: padded as u32,
        };
        header.hash = header.hash_with(notes.finish(), &leaves);
        header.tag = header.expected_tag(&writer.identity);
        let place = writer.active.header.place(tip.offset);
        writer.buffer[..COMMIT_HEADER_BYTES].copy_from_slice(&header.encode(place));
        writer.buffer.pad_to(padded);

        // Readers and producers learn of the commit only once it is durable, its file still has
        // its name, and no write of the background thread has failed.
        writer.background.guard(writer.active.write(&writer.buffer, tip.offset))?;
        writer.background.guard(writer.active.watch.check(&writer.store))?;
        writer.background.check()?;

        writer.view.tip.advance(&header);
        writer.reader.lock().tip.clone_from(&writer.view.tip);
        let preallocator = writer.active.preallocator.as_ref();
        let fill = preallocator.is_some_and(|preallocator| {
            preallocator.advance(writer.view.tip.offset, padded as u64)
        });
        writer.background.committed(fill);
        if limit > KEPT_BUFFER_BYTES {
            writer.buffer = Default::default();
        }
        Ok(header)
    }
}
