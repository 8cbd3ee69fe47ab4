//! Replaces a sealed segment by a compressed file of the same name: to save room, to heal it, or to
//! erase events.
//!
//! The new file is written under a temporary name, read back and checked, all beside the writer.
//! Only then does the writer rename it, between two commits. The manifest does not change, so a
//! crash leaves either the old file or the new one, and a start deletes the temporary one.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use inkwal_proto::SeqSet;

use super::compress::SegmentEncoder;
use super::writer::Writer;
use crate::check::{Depth, SegmentCheck};
use crate::disk::Access;
use crate::format::{Commit, FORMAT_VERSION, Identity, Manifest, Segment, Tip};
use crate::format::{Erasure, Redacted, SegmentHeader};
use crate::read::{Reader, Scanner, SegmentFile};
use crate::store::{Handle, Room, Store, full_if_out_of_space};
use crate::{Damage, Error};

/// A rewrite leaves this much more free than an append must, so that it makes none fail.
const SPARED_BYTES: u64 = 4 << 20;
/// Syncing in steps keeps one long flush from holding up the commits.
const SYNC_BYTES: u64 = 4 << 20;
/// How much is compressed to estimate what a whole log would take.
const SAMPLE_BYTES: u64 = 4 << 20;

/// A new file for a segment, which is durable and checked but does not have its name yet.
#[derive(Debug)]
pub struct Rewrite {
    /// The segment.
    pub segment: Segment,
    /// The size of its new file.
    pub file_bytes: u64,
    /// The numbers of the bad blocks in its old file.
    pub bad_blocks: Vec<u64>,
    /// The erasures that the new file states.
    stated: Vec<Erasure>,
    /// Keeps the old file open, so that the rename need not free its blocks while commits wait.
    _old: SegmentFile,
}

impl Rewrite {
    /// Writes the new file of a sealed segment. A failure changes nothing, and [`Error::Full`] means
    /// that there is no room for it yet. `advance` is told how many more bytes have been handled,
    /// which comes to twice the segment's size.
    pub fn prepare(
        reader: &Reader,
        identity: &Identity,
        segment: Segment,
        advance: &mut dyn FnMut(u64),
    ) -> Result<Self, Error> {
        Rewrite::write(reader, identity, segment, None, advance)
    }

    /// [`prepare`](Self::prepare), which also takes out every event that is recorded as erased, and
    /// the notes of their commits and of the commits that `has_content` picks. The caller has made
    /// sure that the records are signed, and that it will not need those notes.
    pub fn prepare_erasing(
        reader: &Reader,
        identity: &Identity,
        segment: Segment,
        has_content: &dyn Fn(&Commit<'_>) -> bool,
        advance: &mut dyn FnMut(u64),
    ) -> Result<Self, Error> {
        let events = Erasure::events_of(&reader.erasures().all());
        Rewrite::write(reader, identity, segment, Some(Redaction { events, has_content }), advance)
    }

    fn write(
        reader: &Reader,
        identity: &Identity,
        segment: Segment,
        redaction: Option<Redaction<'_>>,
        advance: &mut dyn FnMut(u64),
    ) -> Result<Self, Error> {
        let store = reader.store();
        let view = reader.view();
        let next = view.segments().skip_while(|listed| *listed != segment).nth(1);
        let next = next.ok_or_else(|| Error::Missing("the segment is not a sealed one".into()))?;
        // The page cache can hide a bad block, but it holds a plain segment since that was indexed.
        let is_compressed = reader.compressed().file_bytes(segment.id).is_some();
        let access = if is_compressed { Access::ReadDevice } else { Access::Read };
        let open =
            |segment| SegmentFile::open(store, identity.journal, segment, access, Some(identity));
        let (old, next_start) = (open(&segment)?, open(&next)?.header.start);
        Room::Shared.check(store, SPARED_BYTES + segment.end_offset / 16)?;

        let (path, erasures) = (store.segment(&segment), reader.erasures().all());
        let copy = SegmentCopy { store, identity, segment, path, redaction, erasures };
        let written = copy.write(&old, advance).and_then(|(end, file_bytes, stated)| {
            // The commits' own tags do not show that they are in the chain that the head signs.
            if !end.links_to(&next_start, next.origin) {
                let what = "the segment does not link to the one after it";
                let damage = Damage::new(&copy.path, end.offset, what);
                return Err(damage.affecting(segment.first_seq, Some(segment.end_seq)).into());
            }
            copy.read_back(&end, advance).map(|()| (file_bytes, stated))
        });
        match written {
            Ok((file_bytes, stated)) => {
                Ok(Rewrite { segment, file_bytes, bad_blocks: old.bad_blocks(), stated, _old: old })
            }
            Err(error) => {
                // If this fails too, the next start deletes the file.
                let _ = store.remove(&Store::temporary(&copy.path));
                Err(full_if_out_of_space(error))
            }
        }
    }

    /// Deletes the new file instead of putting it in place.
    pub fn discard(&self, store: &Store) -> Result<(), Error> {
        match store.remove(&Store::temporary(&store.segment(&self.segment))) {
            Err(error) if error.is_io(ErrorKind::NotFound) => Ok(()),
            removed => removed,
        }
    }

    /// Compresses the start of a segment and keeps nothing. Returns the share of its size that is left.
    pub fn sample(reader: &Reader, identity: &Identity, segment: Segment) -> Result<f64, Error> {
        let (file, mut written) = (reader.open(&segment)?, 0);
        let mut count = |bytes: &[u8]| {
            written += bytes.len();
            Ok(())
        };
        let mut encoder = SegmentEncoder::new(file.path(), &file.header, identity, &mut count)?;
        let mut scanner = Scanner::new(&file, segment);
        while scanner.position().offset < SAMPLE_BYTES
            && let Some(commit) = scanner.next_commit()?
        {
            encoder.add(&commit)?;
        }
        encoder.finish(&[])?;
        Ok(written as f64 / scanner.position().offset as f64)
    }
}

/// What a rewrite is to take out.
struct Redaction<'a> {
    events: SeqSet,
    has_content: &'a dyn Fn(&Commit<'_>) -> bool,
}

struct SegmentCopy<'a> {
    store: &'a Store,
    identity: &'a Identity,
    segment: Segment,
    path: PathBuf,
    redaction: Option<Redaction<'a>>,
    erasures: Vec<Erasure>,
}

impl SegmentCopy<'_> {
    /// Returns the log's state at the segment's end, the new file's size, and what that states.
    fn write(
        &self,
        old: &SegmentFile,
        advance: &mut dyn FnMut(u64),
    ) -> Result<(Tip, u64, Vec<Erasure>), Error> {
        let file = self.store.open(&Store::temporary(&self.path), Access::Create)?;
        let (header, mut file_bytes) = (self.header(old), 0);
        let mut append = |bytes: &[u8]| self.append(&file, &mut file_bytes, bytes);
        let mut encoder = SegmentEncoder::new(&self.path, &header, self.identity, &mut append)?;
        let mut added = Ok(());
        let end = self.check(old, &mut |commit| {
            if added.is_ok() {
                added = self.add(&mut encoder, commit);
                advance(commit.header.padded_bytes.into());
            }
        })?;
        let stated = added.and_then(|()| encoder.finish(&self.erasures))?;
        file.sync()?;
        Ok((end, file_bytes, stated))
    }

    /// An index is tied to its segment's salt. Erasing events changes the salt, so that no index of
    /// the old file is taken for one of the new, or the other way round.
    fn header(&self, old: &SegmentFile) -> SegmentHeader {
        let mut header = old.header.clone();
        let seqs = self.segment.first_seq..self.segment.end_seq;
        if let Some(redaction) =
            self.redaction.as_ref().filter(|it| it.events.overlaps(seqs.clone()))
        {
            let count = redaction.events.count_within(seqs).to_le_bytes();
            let mut hasher = blake3::Hasher::new();
            hasher.update(&old.header.salt).update(&count).finalize_xof().fill(&mut header.salt);
        }
        header
    }

    fn add(&self, encoder: &mut SegmentEncoder<'_>, commit: &Commit<'_>) -> Result<(), Error> {
        let seqs = commit.header.first_seq..commit.header.end_seq();
        match &self.redaction {
            Some(it) if it.events.overlaps(seqs) || (it.has_content)(commit) => {
                let malformed = |what| Damage::new(&self.path, commit.offset, what);
                encoder.add(&Redacted::new(commit, &it.events).map_err(malformed)?.commit(commit))
            }
            _ => encoder.add(commit),
        }
    }

    fn append(&self, file: &Handle, size: &mut u64, bytes: &[u8]) -> Result<(), Error> {
        Room::Shared.check(self.store, SPARED_BYTES + bytes.len() as u64)?;
        file.write_at(bytes, *size)?;
        let before = std::mem::replace(size, *size + bytes.len() as u64);
        if before / SYNC_BYTES < *size / SYNC_BYTES { file.sync() } else { Ok(()) }
    }

    /// The old file is about to go, so the new one must give the same hashes by itself.
    fn read_back(&self, end: &Tip, advance: &mut dyn FnMut(u64)) -> Result<(), Error> {
        let (path, identity) = (Store::temporary(&self.path), self.identity);
        let handle = self.store.open(&path, Access::Read)?;
        let file = SegmentFile::read(handle, identity.journal, &self.segment, Some(identity))?;
        let found = self.check(&file, &mut |commit| advance(commit.header.padded_bytes.into()))?;
        if found == *end && file.bad_blocks().is_empty() { Ok(()) } else { Err(misread(&path)) }
    }

    fn check(&self, file: &SegmentFile, see: &mut dyn FnMut(&Commit<'_>)) -> Result<Tip, Error> {
        let identity = Some(self.identity);
        let check = SegmentCheck { identity, ..SegmentCheck::new(self.segment, Depth::Hashes) };
        check.run(file, see)?.into_end()
    }
}

fn misread(path: &Path) -> Error {
    Error::io("check", path, std::io::Error::other("it does not read back as it was written"))
}

impl Writer {
    /// Makes this a journal of the newest format, which older releases refuse.
    pub fn raise_format(&mut self) -> Result<(), Error> {
        if self.view.manifest.version == FORMAT_VERSION {
            return Ok(());
        }
        self.replace_manifest(Manifest { version: FORMAT_VERSION, ..(*self.view.manifest).clone() })
    }

    /// Puts a rewritten file in the place of the old one. Returns false, and deletes the new file,
    /// if retention has dropped the segment meanwhile.
    pub fn install(&mut self, rewrite: &Rewrite) -> Result<bool, Error> {
        self.background.check()?;
        if !self.view.manifest.sealed.contains(&rewrite.segment) {
            return rewrite.discard(&self.store).map(|()| false);
        }
        self.raise_format()?;
        let renamed = self.store.put_in_place(&self.store.segment(&rewrite.segment));
        self.background.guard(renamed)?;
        self.reader.compressed().set(rewrite.segment.id, Some(rewrite.file_bytes));
        self.reader.erasures().set_stated(rewrite.segment.id, &rewrite.stated);
        Ok(true)
    }
}
