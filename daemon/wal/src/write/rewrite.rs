//! Replaces a sealed segment by a compressed file of the same name: to save room, or to heal it.
//!
//! The new file is written under a temporary name, read back and checked, all beside the writer.
//! Only then does the writer rename it, between two commits. The manifest does not change, so a
//! crash leaves either the old file or the new one, and a start deletes the temporary one.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::compress::SegmentEncoder;
use super::writer::Writer;
use crate::check::{Depth, SegmentCheck};
use crate::disk::Access;
use crate::format::{Commit, FORMAT_VERSION, Identity, Manifest, Segment, Tip};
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

        let copy = SegmentCopy { store, identity, segment, path: store.segment(&segment) };
        let written = copy.write(&old, advance).and_then(|(end, file_bytes)| {
            // The commits' own tags do not show that they are in the chain that the head signs.
            if !end.links_to(&next_start, next.origin) {
                let what = "the segment does not link to the one after it";
                let damage = Damage::new(&copy.path, end.offset, what);
                return Err(damage.affecting(segment.first_seq, Some(segment.end_seq)).into());
            }
            copy.read_back(&end, advance).map(|()| file_bytes)
        });
        match written {
            Ok(file_bytes) => {
                Ok(Rewrite { segment, file_bytes, bad_blocks: old.bad_blocks(), _old: old })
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
        encoder.finish()?;
        Ok(written as f64 / scanner.position().offset as f64)
    }
}

struct SegmentCopy<'a> {
    store: &'a Store,
    identity: &'a Identity,
    segment: Segment,
    path: PathBuf,
}

impl SegmentCopy<'_> {
    /// Returns the log's state at the segment's end, and the size of the new file.
    fn write(&self, old: &SegmentFile, advance: &mut dyn FnMut(u64)) -> Result<(Tip, u64), Error> {
        let file = self.store.open(&Store::temporary(&self.path), Access::Create)?;
        let mut file_bytes = 0;
        let mut append = |bytes: &[u8]| self.append(&file, &mut file_bytes, bytes);
        let mut encoder = SegmentEncoder::new(&self.path, &old.header, self.identity, &mut append)?;
        let mut added = Ok(());
        let end = self.check(old, &mut |commit| {
            if added.is_ok() {
                added = encoder.add(commit);
                advance(commit.header.padded_bytes.into());
            }
        })?;
        added.and_then(|()| encoder.finish())?;
        file.sync()?;
        Ok((end, file_bytes))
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
        Ok(true)
    }
}
