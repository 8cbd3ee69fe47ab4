//! Someone who can write every file of a stopped journal, knows the format, and leaves no CRC, hash,
//! link or frontier wrong.

use std::fs;
use std::path::Path;

use fastrand::Rng;
use inkwal_proto::{Event, Seq};
use inkwal_wal::raw::{
    self, COMMIT_HEADER_BYTES, Commit, CommitHeader, HEAD_SLOT_BYTES, Head, Identity, Manifest,
    Mark, Origin, Record, SEGMENT_HEADER_BYTES, Scanner, Segment, SegmentHeader, SegmentId, Store,
    Tip,
};

use crate::Journal;

/// Where a head slot's signature lies, and its CRC after it.
const SIGNATURE: std::ops::Range<usize> = 176..240;

/// An event as it is stored.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct ForgedEvent {
    pub sender: Vec<u8>,
    pub nonce: [u8; 16],
    pub event: Event,
}

/// A commit, of whose header only the time and the boot count.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct ForgedCommit {
    pub header: CommitHeader,
    pub events: Vec<ForgedEvent>,
    notes: Vec<Vec<u8>>,
    /// A commit to hide in a sender record that no event uses, before the event at this index.
    pub nested: Option<(usize, Box<ForgedCommit>)>,
    /// An event whose record is to lie in the padding.
    pub in_padding: Option<ForgedEvent>,
}

/// A segment. Unless it is the first or follows a repair, it is made to fit the one before it.
#[derive(Debug, Clone)]
#[allow(missing_docs)]
pub struct ForgedSegment {
    pub listed: Segment,
    pub header: SegmentHeader,
    pub commits: Vec<ForgedCommit>,
}

/// What a forger can do about the head.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HeadTrick {
    /// Leaves the file as it was.
    Untouched,
    /// Moves the mark to the new end, under the old signature.
    OldSignature,
    /// Moves the mark, and leaves zeros for a signature.
    NoSignature,
    /// Moves the mark and signs it, with whatever identity the forger has.
    Signed,
}

/// A whole log, taken apart.
#[derive(Debug, Clone)]
pub struct Forgery {
    /// Oldest first.
    pub segments: Vec<ForgedSegment>,
    head: Vec<u8>,
}

impl Journal {
    /// The journal's own identity, as root or the daemon's user can read it.
    pub fn identity(&self) -> Identity {
        Identity::load(&Store::real(self.dir())).unwrap()
    }

    /// An identity with this journal's id and another secret.
    pub fn false_identity(&self) -> Identity {
        let mut identity = Journal::new().identity();
        identity.journal = self.identity().journal;
        identity
    }
}

impl Forgery {
    /// Takes a stopped journal's log apart.
    pub fn of(journal: &Journal) -> Self {
        let store = Store::real(journal.dir());
        let (reader, _) = raw::open_read_only(store.clone()).unwrap();
        let read = |listed: Segment| {
            let file = reader.open(&listed).unwrap();
            let mut scanner = Scanner::new(&file, listed);
            let next = || scanner.next_commit().unwrap().as_ref().map(ForgedCommit::of);
            let commits = std::iter::from_fn(next).collect();
            ForgedSegment { listed, header: file.header, commits }
        };
        let segments = reader.view().segments().map(read).collect();
        Forgery { segments, head: fs::read(store.head()).unwrap() }
    }

    /// The commit that holds the event with this message, and the event's place in it.
    #[track_caller]
    pub fn find(&mut self, message: &str) -> (&mut ForgedCommit, usize) {
        let is_wanted = |stored: &ForgedEvent| {
            stored.event.get("MESSAGE").is_some_and(|found| found.to_text() == message)
        };
        let mut commits = self.segments.iter_mut().flat_map(|segment| &mut segment.commits);
        let found = commits.find_map(|it| it.events.iter().position(is_wanted).map(|at| (it, at)));
        found.expect("an event has the message")
    }

    /// Adds a commit of one event at the end, from the sender of the last.
    pub fn append(&mut self, event: Event) {
        let commits = self.segments.iter().flat_map(|segment| &segment.commits);
        let model = commits.rev().find(|commit| !commit.events.is_empty()).unwrap();
        let events = vec![ForgedEvent { event, ..model.events[0].clone() }];
        let header = CommitHeader { first_seq: model.header.end_seq(), ..model.header };
        let commit = ForgedCommit::new(CommitHeader { previous: header.hash, ..header }, events);
        self.segments.last_mut().unwrap().commits.push(commit);
    }

    /// One of its segments.
    pub fn any_segment(&mut self, rng: &mut Rng) -> &mut ForgedSegment {
        rng.choice(&mut self.segments).unwrap()
    }

    /// One of its commits.
    pub fn any_commit(&mut self, rng: &mut Rng) -> &mut ForgedCommit {
        let segment = self.any_segment(rng);
        rng.choice(&mut segment.commits).unwrap()
    }

    /// Replaces `dir/wal` with this log, and makes only the sizes and the CRCs fit. Hashes and
    /// sequence numbers stay as they were in `victim`, and so does each tag that is still right.
    pub fn write_with_crcs_only(&self, dir: &Path, victim: &Journal) {
        let (store, original) = (emptied(dir), Forgery::of(victim));
        let (own, false_identity) = (victim.identity(), victim.false_identity());
        let identity = |is_unchanged: bool| if is_unchanged { &own } else { &false_identity };
        let mut listed = Vec::new();
        for segment in &self.segments {
            let header = &segment.header;
            let is_unchanged = original.segments.iter().any(|known| known.header == *header);
            let (mut bytes, mut end) =
                (header.encode(identity(is_unchanged)), header.start.clone());
            for commit in &segment.commits {
                bytes.extend(commit.encode(header, &mut end, None));
            }
            listed.push(segment.listed.ending(&end));
            fs::write(store.segment(&segment.listed), bytes).unwrap();
        }
        let listed = manifest(&own, listed);
        let is_unchanged =
            listed == manifest(&own, original.segments.iter().map(|it| it.listed).collect());
        fs::write(store.manifest(), listed.encode(identity(is_unchanged))).unwrap();
        fs::write(store.head(), &self.head).unwrap();
    }

    /// Replaces `dir/wal` with this log. Tags are made with `identity`.
    pub fn write(&self, dir: &Path, identity: &Identity, trick: HeadTrick) {
        let store = emptied(dir);
        let (mut tip, mut sealed) = (None::<Tip>, Vec::new());
        for segment in &self.segments {
            let own = segment.header.start.clone();
            let start = match tip.filter(|_| segment.listed.origin != Origin::Repair) {
                Some(tip) if segment.listed.origin == Origin::Cut => {
                    Tip { hash: tip.hash, tree: tip.tree, frontier: tip.frontier, ..own }
                }
                Some(tip) => Tip { segment: own.segment, offset: own.offset, ..tip },
                None => own,
            };
            let header = SegmentHeader { journal: identity.journal, start, ..segment.header };
            let (mut bytes, mut end) = (header.encode(identity), header.start.clone());
            for commit in &segment.commits {
                bytes.extend(commit.encode(&header, &mut end, Some(identity)));
            }
            let listed =
                Segment { first_seq: header.start.next_seq, ..segment.listed }.ending(&end);
            fs::write(store.segment(&listed), bytes).unwrap();
            sealed.push(listed);
            tip = Some(end);
        }
        fs::write(store.manifest(), manifest(identity, sealed).encode(identity)).unwrap();
        fs::write(store.head(), self.head(Mark::from(&tip.unwrap()), identity, trick)).unwrap();
    }

    fn head(&self, mark: Mark, identity: &Identity, trick: HeadTrick) -> Vec<u8> {
        let mut file = Head::encode_file(identity, mark);
        for (slot, old) in file.chunks_mut(HEAD_SLOT_BYTES).zip(self.head.chunks(HEAD_SLOT_BYTES)) {
            let key_and_signature = SIGNATURE.start - 32..SIGNATURE.end;
            match trick {
                HeadTrick::Untouched => return self.head.clone(),
                HeadTrick::Signed => continue,
                _ => slot[key_and_signature.clone()].copy_from_slice(&old[key_and_signature]),
            }
            if trick == HeadTrick::NoSignature {
                slot[SIGNATURE].fill(0);
            }
            let crc = crc32c::crc32c(&slot[..SIGNATURE.end]);
            slot[SIGNATURE.end..][..4].copy_from_slice(&crc.to_le_bytes());
        }
        file
    }
}

impl ForgedSegment {
    /// Gives it another id, in the manifest and in its header.
    pub fn rename(&mut self, id: SegmentId) {
        (self.listed.id, self.header.start.segment) = (id, id);
    }
}

impl ForgedCommit {
    fn new(header: CommitHeader, events: Vec<ForgedEvent>) -> Self {
        ForgedCommit { header, events, notes: Vec::new(), nested: None, in_padding: None }
    }

    fn of(commit: &Commit<'_>) -> Self {
        let (mut records, mut events, mut notes) = (commit.records(), Vec::new(), Vec::new());
        while let Some(record) = records.next() {
            match record.unwrap() {
                Record::Event(stored) => events.push(ForgedEvent {
                    sender: records.sender().to_vec(),
                    nonce: *stored.nonce,
                    event: Event::decode(stored.bytes).unwrap(),
                }),
                Record::Note(note) => notes.push(note.to_vec()),
                Record::Sender(_) => {}
                erased => panic!("the forger cannot take {erased:?} apart"),
            }
        }
        ForgedCommit { notes, ..ForgedCommit::new(commit.header, events) }
    }

    /// The commit's bytes at `tip`, which it moves on. With an identity it is linked to `tip`, and
    /// gets a new hash and a new tag.
    fn encode(&self, segment: &SegmentHeader, tip: &mut Tip, relink: Option<&Identity>) -> Vec<u8> {
        let mut header = CommitHeader { count: self.events.len() as u32, ..self.header };
        if relink.is_some() {
            (header.first_seq, header.previous) = (tip.next_seq, tip.hash);
            // No hash covers an unused sender, so the hash is that of the commit without one.
            let body = ForgedCommit { nested: None, ..self.clone() }.body(segment, tip, &header);
            let (notes, leaves) =
                Commit { offset: 0, header, body: &body, erased: &[] }.content().unwrap();
            header.hash = header.hash_with(notes, &leaves);
        }
        let body = self.body(segment, tip, &header);
        let padded =
            (COMMIT_HEADER_BYTES + body.len()).next_multiple_of(segment.alignment as usize);
        (header.body_bytes, header.body_crc) = (body.len() as u32, crc32c::crc32c(&body));
        header.padded_bytes = padded as u32;
        header.tag = relink.map_or(header.tag, |identity| header.expected_tag(identity));
        let mut bytes = [&header.encode(segment.place(tip.offset))[..], &body].concat();
        bytes.extend(self.in_padding.iter().flat_map(|stored| stored.record(header.end_seq())));
        bytes.resize(padded, 0);
        tip.advance(&header);
        bytes
    }

    fn body(&self, segment: &SegmentHeader, tip: &Tip, header: &CommitHeader) -> Vec<u8> {
        let (mut body, mut seq, mut sender) = (Vec::new(), header.first_seq, None);
        for index in 0..=self.events.len() {
            let is_here = |(at, _): &&(usize, _)| index == self.events.len().min(*at);
            if let Some((_, nested)) = self.nested.as_ref().filter(is_here) {
                // It lies at an aligned offset, with the CRC of that place.
                let payload = tip.offset + (COMMIT_HEADER_BYTES + body.len() + 5) as u64;
                let offset = payload.next_multiple_of(segment.alignment.into());
                let mut bytes = vec![0; (offset - payload) as usize];
                bytes.extend(nested.encode(segment, &mut Tip { offset, ..tip.clone() }, None));
                body.extend(record(1, seq, &bytes));
                sender = None;
            }
            let Some(stored) = self.events.get(index) else { break };
            if sender.replace(&stored.sender) != Some(&stored.sender) {
                body.extend(record(1, seq, &stored.sender));
            }
            body.extend(stored.record(seq));
            seq.0 += 1;
        }
        body.extend(self.notes.iter().flat_map(|note| record(3, seq, note)));
        body
    }
}

impl ForgedEvent {
    fn record(&self, seq: Seq) -> Vec<u8> {
        record(2, seq, &[&self.nonce, self.event.encoded()].concat())
    }
}

/// A store in `dir` whose `wal/` is empty.
fn emptied(dir: &Path) -> Store {
    let store = Store::real(dir);
    let _ = fs::remove_dir_all(store.wal());
    fs::create_dir_all(store.wal()).unwrap();
    store
}

/// Lists these segments, of which the last is the active one.
fn manifest(identity: &Identity, mut sealed: Vec<Segment>) -> Manifest {
    let active = sealed.pop().unwrap();
    let active = Segment { end_offset: SEGMENT_HEADER_BYTES, end_seq: active.first_seq, ..active };
    Manifest { version: raw::FORMAT_VERSION, journal: identity.journal, sealed, active }
}

fn record(kind: u8, seq: Seq, payload: &[u8]) -> Vec<u8> {
    let covered = [&(payload.len() as u32 + 1).to_le_bytes()[..], &[kind], payload].concat();
    let crc = crc32c::crc32c(&[&seq.0.to_le_bytes()[..], &covered].concat());
    [&covered[..], &crc.to_le_bytes()].concat()
}
