//! A commit: a header, records, and zeros up to the alignment, written at once.

use inkwal_proto::{BootId, Hash, Seq, hash};

use super::codec::Take;
use super::identity::{Identity, Tag};
use super::layout::{COMMIT_HEADER_BYTES, MAX_COMMIT_BYTES};
use super::position::{Position, UNUSED_SENDER};
use super::record::Record;

const MAGIC: [u8; 4] = *b"INKC";
/// The tag covers the header up to here. The rest depends on the commit's place, and a repair
/// may move a commit.
const TAGGED_BYTES: usize = 112;
const CRC_AT: usize = COMMIT_HEADER_BYTES - 4;

/// Where a commit lies. Its header's CRC covers this, so a copy elsewhere is no commit.
#[derive(Debug, Clone, Copy)]
pub struct Place {
    /// The segment's salt and alignment.
    pub salt: [u8; 16],
    pub alignment: u32,
    pub offset: u64,
}

impl Place {
    fn crc(&self, header: &[u8]) -> u32 {
        let salted = crc32c::crc32c(&self.salt);
        crc32c::crc32c_append(crc32c::crc32c_append(salted, &self.offset.to_le_bytes()), header)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct CommitHeader {
    pub body_bytes: u32,
    pub body_crc: u32,
    /// How many events. A commit of notes alone has none.
    pub count: u32,
    pub first_seq: Seq,
    pub time_us: u64,
    pub boot: BootId,
    pub previous: Hash,
    pub hash: Hash,
    pub tag: Tag,
    /// The whole commit, header and padding included.
    pub padded_bytes: u32,
}

impl CommitHeader {
    /// The sequence number after its last.
    pub fn end_seq(&self) -> Seq {
        Seq(self.first_seq.0.saturating_add(u64::from(self.count)))
    }

    fn tagged(&self) -> [u8; TAGGED_BYTES] {
        join([
            &MAGIC,
            &self.body_bytes.to_le_bytes(),
            &self.body_crc.to_le_bytes(),
            &self.count.to_le_bytes(),
            &self.first_seq.0.to_le_bytes(),
            &self.time_us.to_le_bytes(),
            &self.boot.0,
            &self.previous.0,
            &self.hash.0,
        ])
    }

    pub fn expected_tag(&self, identity: &Identity) -> Tag {
        identity.tag(&self.tagged())
    }

    pub fn encode(&self, place: Place) -> [u8; COMMIT_HEADER_BYTES] {
        let covered: [u8; CRC_AT] =
            join([&self.tagged(), &self.tag, &self.padded_bytes.to_le_bytes()]);
        join([&covered, &place.crc(&covered).to_le_bytes()])
    }

    /// `None` unless `bytes` starts with a header that was written at this place.
    pub fn decode(bytes: &[u8], place: Place) -> Option<Self> {
        let header = CommitHeader::decode_unchecked(bytes)?;
        let padded = header.used_bytes().next_multiple_of(place.alignment as usize);
        let sound = padded == header.padded_bytes as usize && padded <= MAX_COMMIT_BYTES;
        // Padding holds no aligned offset, so nothing in it can pass for a commit.
        let is_aligned = place.offset.is_multiple_of(place.alignment.into());
        let (covered, mut crc) = bytes.split_at(CRC_AT);
        (crc.u32()? == place.crc(covered) && sound && is_aligned).then_some(header)
    }

    /// The commit's size without its padding.
    pub(crate) fn used_bytes(&self) -> usize {
        COMMIT_HEADER_BYTES + self.body_bytes as usize
    }

    /// The fields alone. Only the tag can then vouch for them, and it leaves out `padded_bytes`.
    pub(crate) fn decode_unchecked(mut input: &[u8]) -> Option<Self> {
        input.array().filter(|magic| *magic == MAGIC)?;
        Some(CommitHeader {
            body_bytes: input.u32()?,
            body_crc: input.u32()?,
            count: input.u32()?,
            first_seq: Seq(input.u64()?),
            time_us: input.u64()?,
            boot: BootId(input.array()?),
            previous: Hash(input.array()?),
            hash: Hash(input.array()?),
            tag: input.array()?,
            padded_bytes: input.u32()?,
        })
    }

    /// The hash of a commit with this header and this content.
    pub fn hash_with(&self, notes: Hash, leaves: &[[u8; 32]]) -> Hash {
        let CommitHeader { previous, first_seq, time_us, boot, .. } = *self;
        hash::Commit { previous, first_seq, time_us, boot, notes, leaves }.hash()
    }
}

impl Position {
    /// The position after the commit at `offset`.
    #[inline]
    pub(crate) fn after_commit(offset: u64, header: &CommitHeader) -> Self {
        Position::before_commit(offset + u64::from(header.padded_bytes), header.end_seq())
    }
}

fn is_blank(payload: &[u8]) -> bool {
    payload.iter().all(|byte| *byte == 0)
}

fn join<const BYTES: usize, const PARTS: usize>(parts: [&[u8]; PARTS]) -> [u8; BYTES] {
    let mut out = [0; BYTES];
    let mut at = 0;
    for part in parts {
        out[at..at + part.len()].copy_from_slice(part);
        at += part.len();
    }
    debug_assert_eq!(at, BYTES);
    out
}

/// A commit whose header and body have passed their CRCs.
#[derive(Debug, Clone, Copy)]
pub struct Commit<'a> {
    /// Where its header lies in the segment.
    pub offset: u64,
    pub header: CommitHeader,
    pub body: &'a [u8],
    /// The hash that stands for each erased record of the body, in order.
    pub erased: &'a [[u8; 32]],
}

impl<'a> Commit<'a> {
    /// Its records, on the strength of the body's CRC.
    pub fn records(&self) -> Records<'a> {
        let mut at = Position::before_commit(self.offset, self.header.first_seq);
        at.offset = at.body_offset();
        let end_seq = self.header.end_seq();
        Records { rest: Some(self.body), at, end_seq, sender: &[], check_crc: false }
    }

    /// The hash of its notes and its leaves, computed from the content.
    pub fn content(&self) -> Result<(Hash, Vec<[u8; 32]>), &'static str> {
        const NOT_BLANK: &str = "an erased record is not blank, or lacks its hash";
        let (mut notes, mut leaves) = (None::<hash::Notes>, Vec::new());
        let (mut erased, mut erased_notes) = (self.erased.iter().copied(), None);
        // A sender whose events are all erased is blank. Any other must have an event.
        let (mut sender, mut needs_event) = (Hash::default(), false);
        for record in self.records() {
            match record? {
                Record::Sender(_) if needs_event => return Err(UNUSED_SENDER),
                Record::Sender(fields) => {
                    (sender, needs_event) = (hash::sender(fields), !is_blank(fields))
                }
                Record::Event(event) => {
                    needs_event = false;
                    leaves.push(hash::leaf(event.nonce, &sender, event.bytes).0)
                }
                Record::Note(note) => notes.get_or_insert_default().add(note),
                Record::ErasedEvent(_, zeros) => {
                    leaves.push(erased.next().filter(|_| is_blank(zeros)).ok_or(NOT_BLANK)?);
                }
                Record::ErasedNote(zeros) => {
                    erased_notes =
                        Some(erased.next().filter(|_| is_blank(zeros)).ok_or(NOT_BLANK)?);
                }
            }
        }
        match (notes, erased_notes) {
            _ if needs_event => Err(UNUSED_SENDER),
            (Some(_), Some(_)) => Err("only some of a commit's notes are erased"),
            (None, Some(hash)) => Ok((Hash(hash), leaves)),
            (notes, None) => Ok((notes.unwrap_or_default().finish(), leaves)),
        }
    }

    /// Checks each record against its own CRC, as a reader of single events does.
    pub fn check_record_crcs(&self) -> Result<(), &'static str> {
        Records { check_crc: true, ..self.records() }.try_for_each(|record| record.map(drop))
    }

    /// Checks that the hash in the header is the hash of the content.
    pub fn check_hash(&self) -> Result<(), &'static str> {
        let (notes, leaves) = self.content()?;
        let matches = self.header.hash_with(notes, &leaves) == self.header.hash;
        matches.then_some(()).ok_or("a commit's content does not match its hash")
    }
}

/// Walks a commit's records. A fault is the last item.
#[derive(Debug, Clone)]
pub struct Records<'a> {
    /// `None` once the walk has ended.
    rest: Option<&'a [u8]>,
    at: Position,
    end_seq: Seq,
    sender: &'a [u8],
    check_crc: bool,
}

impl<'a> Records<'a> {
    /// The sender of the latest event.
    pub fn sender(&self) -> &'a [u8] {
        self.sender
    }

    #[inline]
    fn read(&mut self, mut rest: &'a [u8]) -> Result<Option<Record<'a>>, &'static str> {
        if rest.is_empty() {
            return self.at.check_end(self.end_seq).map(|()| None);
        }
        let record = Record::take(&mut rest, self.at.seq, self.check_crc)?;
        self.at.pass(&record, self.end_seq)?;
        if let Record::Sender(fields) = record {
            self.sender = fields;
        }
        self.rest = Some(rest);
        Ok(Some(record))
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = Result<Record<'a>, &'static str>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let rest = self.rest.take()?;
        self.read(rest).transpose()
    }
}
