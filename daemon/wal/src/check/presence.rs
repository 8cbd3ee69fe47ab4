//! Whether all of the journal's files are there, and what to make of those that are not listed.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use std::sync::Arc;

use inkwal_proto::{JournalId, Seq};

use crate::disk::Access;
use crate::format::{
    Head, Identity, Manifest, Origin, SEGMENT_HEADER_BYTES, Segment, SegmentHeader, Tip,
};
use crate::read::{missing, read_header};
use crate::store::Store;
use crate::{Damage, Error};

pub(crate) fn log_is_lost(path: &Path) -> Error {
    let next = match path.file_name() {
        Some(name) if name == "wal" => "Mount or restore it",
        _ => "Run 'inkwald repair' to rebuild it from the segments",
    };
    Error::Missing(format!("{} is missing, so the journal is not whole. {next}.", path.display()))
}

pub(crate) fn identity_is_lost(store: &Store) -> Error {
    Error::Missing(format!(
        "{} is missing, but {} holds a log. Restore the identity; until then 'inkwal -D' can read \
         the log.",
        store.identity.display(),
        store.wal().display()
    ))
}

/// Checks that there is an identity and a log.
pub(crate) fn check_journal(store: &Store) -> Result<(), Error> {
    match (store.exists(&store.identity)?, store.exists(&store.wal())?) {
        (true, _) => check_log(store),
        (false, true) if was_ever_used(store)? => Err(identity_is_lost(store)),
        (false, _) => Err(Error::Missing(format!(
            "there is no journal in {}. Mount or restore it, or run 'inkwald init' to make a new one.",
            store.dir.display()
        ))),
    }
}

pub(crate) fn check_log(store: &Store) -> Result<(), Error> {
    for path in [store.wal(), store.manifest(), store.head()] {
        if !store.exists(&path)? {
            return Err(log_is_lost(&path));
        }
    }
    Ok(())
}

/// Checks that every listed segment is there, and returns the other names in `wal/`.
pub(crate) fn check_segments(store: &Store, manifest: &Manifest) -> Result<Vec<String>, Error> {
    let mut names = BTreeSet::from_iter(store.list(&store.wal())?);
    match manifest.segments().find(|segment| !names.remove(&segment.file_name())) {
        Some(segment) => Err(missing(&store.segment(segment), segment)),
        None => Ok(Vec::from_iter(names)),
    }
}

/// Picks out the unlisted files that an interrupted rotation or deletion left behind. It fails on one
/// that may hold events which the manifest has lost track of.
pub(crate) fn leftovers(
    store: &Store,
    identity: Option<&Identity>,
    manifest: &Manifest,
    unlisted: &[String],
) -> Result<Vec<PathBuf>, Error> {
    let mut leftovers = Vec::new();
    for name in unlisted.iter().filter(|name| name.ends_with(".wal") || Store::is_temporary(name)) {
        let path = store.wal().join(name);
        let file = Arc::new(store.open(&path, Access::Read)?);
        // A segment gets its first commit only once it is listed.
        if name.ends_with(".wal") && file.size()? > SEGMENT_HEADER_BYTES {
            let (bytes, _) = read_header(&file, None, false)?;
            let header = SegmentHeader::decode(&path, &bytes, identity)?;
            if header.journal != manifest.journal {
                let what = "it is a segment of another journal";
                return Err(Damage::new(path, 0, what).into());
            }
            if header.start.segment >= manifest.active.id {
                let what = "it is newer than the manifest, which does not list it";
                return Err(Damage::new(path, 0, what)
                    .affecting(header.start.next_seq, None)
                    .into());
            }
            if was_put_back(store, manifest, name, header.start.next_seq)? {
                continue;
            }
        }
        leftovers.push(path);
    }
    Ok(leftovers)
}

/// Whether an unlisted segment holds what a repair recorded as lost, and that repair never saw it.
/// Such a file is no longer part of the log, but it may be someone's only copy, so it is left alone.
fn was_put_back(store: &Store, manifest: &Manifest, name: &str, first: Seq) -> Result<bool, Error> {
    let mut gaps = manifest.segments().filter_map(|segment| segment.lost);
    if !gaps.any(|lost| (lost.first..=lost.last).contains(&first)) {
        return Ok(false);
    }
    let quarantine = store.quarantine();
    Ok(!store.exists(&quarantine)?
        || !store.list(&quarantine)?.iter().any(|kept| kept.starts_with(name)))
}

/// Whether `wal/` holds more than an interrupted `init` can leave.
pub(crate) fn was_ever_used(store: &Store) -> Result<bool, Error> {
    let first = Segment::starting(&Tip::first(JournalId::default()), Origin::Rotation);
    for name in store.list(&store.wal())? {
        let path = store.wal().join(&name);
        let file = || store.open(&path, Access::Read);
        let used = if path == store.segment(&first) {
            file()?.size()? > SEGMENT_HEADER_BYTES
        } else if path == store.head() {
            // `init` writes generations 0 and 1, and every start writes another.
            Head::decode(&path, &file()?.read_from(0)?, None).is_ok_and(|head| head.generation > 1)
        } else {
            name.ends_with(".wal")
        };
        if used {
            return Ok(true);
        }
    }
    Ok(false)
}
