//! The head and the manifest, read so that they fit each other even under a running daemon.

use std::collections::HashSet;
use std::io::ErrorKind;
use std::path::Path;

use inkwal_proto::VerifierKey;

use crate::check::{leftovers, log_is_lost};
use crate::format::{Head, Identity, Manifest};
use crate::store::Store;
use crate::{Damage, Error};

/// A read can overlap the write of a slot, but not time after time.
const HEAD_READS: usize = 4;

#[derive(Debug, Default)]
pub(super) struct Roots {
    pub(super) manifest: Option<Manifest>,
    pub(super) head: Option<Head>,
    pub(super) spoiled_slot: bool,
    pub(super) faults: Vec<Damage>,
}

/// Where the roots are, and what they are checked with.
pub(super) struct RootReader<'a> {
    pub(super) store: &'a Store,
    pub(super) identity: Option<&'a Identity>,
    pub(super) key: Option<VerifierKey>,
}

impl RootReader<'_> {
    /// `None` if retention moved the log's start meanwhile.
    ///
    /// The head is read between two reads of the manifest. So it is in a segment that the second
    /// lists, and it signs the record of whatever retention had dropped by the first.
    pub(super) fn roots(&self) -> Result<Option<Roots>, Error> {
        let store = self.store;
        if !store.exists(&store.manifest())? && !store.exists(&store.head())? {
            return Err(log_is_lost(&store.wal()));
        }
        let mut roots = Roots::default();
        let earlier = self.manifest(&mut Vec::new())?;
        for _ in 0..HEAD_READS {
            roots = Roots::default();
            self.read_head(&mut roots)?;
            if roots.faults.is_empty() && !roots.spoiled_slot {
                break;
            }
        }
        roots.manifest = self.manifest(&mut roots.faults)?;
        if let Some((earlier, manifest)) = earlier.as_ref().zip(roots.manifest.as_ref()) {
            let first = |manifest: &Manifest| manifest.segments().next().map(|first| first.id);
            if first(earlier) != first(manifest) {
                return Ok(None);
            }
            if roots.head.is_some_and(|head| head.journal != manifest.journal) {
                let what = "the manifest is of another journal than the head mark";
                roots.faults.push(Damage::new(store.manifest(), 0, what));
            }
            roots.faults.extend(self.stray_segment(manifest)?);
        }
        Ok(Some(roots))
    }

    pub(super) fn manifest(&self, faults: &mut Vec<Damage>) -> Result<Option<Manifest>, Error> {
        let path = self.store.manifest();
        let Some(bytes) = self.read(&path, faults)? else { return Ok(None) };
        match Manifest::decode(&path, &bytes, self.identity) {
            Ok(manifest) => return Ok(Some(manifest)),
            Err(Error::Damaged(damage)) => faults.push(damage),
            // The key says which journal this must be, and the head is held against it.
            Err(Error::Missing(_)) if self.key.is_some() => {}
            Err(error) => return Err(error),
        }
        // One whose tag alone is wrong still leads to the segments.
        Ok(Manifest::decode(&path, &bytes, None).ok())
    }

    fn read_head(&self, roots: &mut Roots) -> Result<(), Error> {
        let path = self.store.head();
        let Some(bytes) = self.read(&path, &mut roots.faults)? else { return Ok(()) };
        let slots = match Head::decode_slots(&path, &bytes) {
            [Err(Error::Damaged(damage)), Err(_)] => {
                roots.faults.push(damage);
                return Ok(());
            }
            [Err(error), Err(_)] => return Err(error),
            slots => Vec::from_iter(slots.into_iter().flatten()),
        };
        roots.head = slots.iter().map(|(head, _)| *head).max_by_key(|head| head.generation);
        let key = self.key.or(self.identity.map(Identity::verifier_key));
        let key = key.or(roots.head.map(|head| head.verifier_key()));
        let what = match slots[..] {
            _ if slots.iter().any(|(_, is_signed)| !is_signed) => "has no valid signature",
            _ if slots.iter().any(|(head, _)| Some(head.verifier_key()) != key) => {
                "is signed with another key"
            }
            [(even, _), (odd, _)] if even.generation.abs_diff(odd.generation) != 1 => {
                "has had one slot replaced"
            }
            _ => {
                roots.spoiled_slot = slots.len() == 1;
                return Ok(());
            }
        };
        roots.faults.push(Damage::new(path, 0, format!("the head mark {what}")));
        Ok(())
    }

    /// An unlisted segment that would stop a start.
    fn stray_segment(&self, manifest: &Manifest) -> Result<Option<Damage>, Error> {
        let listed: HashSet<_> = manifest.segments().map(|segment| segment.file_name()).collect();
        let mut unlisted = self.store.list(&self.store.wal())?;
        unlisted.retain(|name| !listed.contains(name));
        match leftovers(self.store, self.identity, manifest, &unlisted) {
            Ok(_) => Ok(None),
            // A running daemon has deleted it, or listed it, since.
            Err(error) if error.is_io(ErrorKind::NotFound) => Ok(None),
            Err(_) if self.manifest(&mut Vec::new())?.as_ref() != Some(manifest) => Ok(None),
            Err(Error::Damaged(damage)) => Ok(Some(damage)),
            Err(error) => Err(error),
        }
    }

    fn read(&self, path: &Path, faults: &mut Vec<Damage>) -> Result<Option<Vec<u8>>, Error> {
        match self.store.read_device(path) {
            Err(error) if error.is_io(ErrorKind::NotFound) => {
                faults.push(Damage::new(path, 0, "the file is missing"));
                Ok(None)
            }
            bytes => bytes.map(Some),
        }
    }
}
