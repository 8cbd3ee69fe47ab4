//! What is left of a journal: whichever of its manifest, head and segments can still be read.

use std::path::{Path, PathBuf};

use inkwal_proto::Seq;

use super::image::Image;
use crate::Error;
use crate::format::{
    FORMAT_VERSION, Head, Identity, Manifest, Mark, Origin, SEGMENT_HEADER_BYTES, Segment,
    SegmentHeader, SegmentId, Tip,
};
use crate::store::Store;

/// A name with larger numbers is not one that a journal gave.
const MAX_NUMBER: u64 = 1 << 62;

/// A file that may hold commits of this journal.
#[derive(Debug)]
pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) id: SegmentId,
    pub(super) first_seq: Seq,
    /// Its header, if that is whole and the file has the name that goes with it.
    pub(super) header: Option<SegmentHeader>,
    pub(super) listed: Option<Segment>,
    /// Bytes past this mean nothing.
    pub(super) max_bytes: u64,
}

/// What the head still says.
#[derive(Debug, Clone, Copy)]
pub(super) enum Evidence {
    /// `clean` if nothing was written past it.
    Mark { mark: Mark, clean: bool },
    /// It is older than a repair, and no start has followed that repair.
    Void,
    /// It is gone or forged. A slot that is still signed gives the least that the log held.
    Lost(Option<Mark>),
}

#[derive(Debug)]
pub(super) struct Inventory {
    pub(super) manifest: Option<Manifest>,
    pub(super) head: Evidence,
    /// In log order.
    pub(super) sources: Vec<Source>,
    /// Files named as segments that hold nothing of this journal.
    pub(super) strays: Vec<PathBuf>,
    /// Listed segments that an interrupted repair has written and not yet named.
    pub(super) unnamed: Vec<PathBuf>,
    /// No file's name has a higher one.
    pub(super) highest_id: SegmentId,
}

impl Inventory {
    pub(super) fn take(store: &Store, identity: &Identity) -> Result<Self, Error> {
        store.sync_dir(&store.wal())?;
        let path = store.manifest();
        let load = || Image::load(store, &path, u64::MAX);
        let manifest =
            decode(store, &path, load, |bytes| Manifest::decode(&path, bytes, Some(identity)))?;
        let head = read_head(store, identity, manifest.as_ref())?;
        let (sources, strays, unnamed) = Default::default();
        let highest_id = SegmentId(0);
        let mut found = Inventory { manifest, head, sources, strays, unnamed, highest_id };

        let mut names = store.list(&store.wal())?;
        names.retain(|name| name.ends_with(".wal"));
        let listed = Vec::from_iter(found.listed().map(Segment::file_name));
        for name in &listed {
            let path = store.wal().join(name);
            if names.binary_search(name).is_ok() {
                found.add(store, identity, name, path)?;
            } else if store.exists(&Store::temporary(&path))? {
                found.add(store, identity, name, Store::temporary(&path))?;
                found.unnamed.push(path);
            }
        }
        let listed = std::collections::HashSet::<_>::from_iter(listed);
        for name in names.iter().filter(|name| !listed.contains(*name)) {
            found.add(store, identity, name, store.wal().join(name))?;
        }
        found.sources.sort_by_key(|source| source.first_seq);

        Ok(found)
    }

    pub(super) fn listed(&self) -> impl Iterator<Item = &Segment> {
        self.manifest.iter().flat_map(Manifest::segments)
    }

    pub(super) fn mark(&self) -> Option<Mark> {
        match self.head {
            Evidence::Mark { mark, .. } => Some(mark),
            Evidence::Void => None,
            Evidence::Lost(mark) => mark,
        }
    }

    /// The segment that was last written to, whether or not it is still there.
    pub(super) fn newest_id(&self) -> SegmentId {
        let ids = self.sources.iter().map(|source| source.id);
        let ids = ids.chain(self.listed().map(|segment| segment.id));
        ids.chain(self.mark().map(|mark| mark.segment)).max().unwrap_or(SegmentId(0))
    }

    fn add(
        &mut self,
        store: &Store,
        identity: &Identity,
        name: &str,
        path: PathBuf,
    ) -> Result<(), Error> {
        let load = || Image::of_segment(store, &path, SEGMENT_HEADER_BYTES, identity);
        let header = decode(store, &path, load, |bytes| {
            SegmentHeader::decode(&path, bytes, Some(identity))
        })?;
        let named = parse_name(name);
        self.highest_id = self.highest_id.max(named.map_or(SegmentId(0), |(_, id)| id));
        // A whole header knows better than the name which segment this is.
        let place = match &header {
            Some(header) if header.journal != identity.journal => None,
            Some(header) => Some((header.start.next_seq, header.start.segment)),
            None => named,
        };
        let Some((first_seq, id)) = place else {
            self.strays.push(path);
            return Ok(());
        };
        let listed = self.listed().find(|s| (s.first_seq, s.id) == (first_seq, id)).copied();
        let active_id = self.manifest.as_ref().map(|manifest| manifest.active.id);
        if listed.is_none() && active_id.is_some_and(|active| id <= active) {
            // Retention or a repair has dropped it, and must not be undone.
            self.strays.push(path);
            return Ok(());
        }
        let sealed = listed.filter(|segment| Some(segment.id) != active_id);
        let max_bytes = sealed.map_or(u64::MAX, |segment| segment.end_offset);
        let header = header.filter(|_| place == named);
        self.sources.push(Source { path, id, first_seq, header, listed, max_bytes });
        Ok(())
    }

    /// An empty mount point or another journal's log is no reason to start this journal afresh.
    pub(super) fn check_it_is_ours(&self, store: &Store, has_commit: bool) -> Result<(), Error> {
        let has_segment = self.sources.iter().any(|source| source.header.is_some());
        if self.manifest.is_some() || self.mark().is_some() || has_segment || has_commit {
            return Ok(());
        }
        Err(Error::Missing(format!(
            "{} holds nothing that {} made. Mount or restore the log, or put the right identity \
             back.",
            store.wal().display(),
            store.identity.display()
        )))
    }
}

fn read_head(
    store: &Store,
    identity: &Identity,
    manifest: Option<&Manifest>,
) -> Result<Evidence, Error> {
    let (path, key) = (store.head(), identity.public_key());
    let read = |bytes: &[u8]| {
        let slots = Head::decode_slots(&path, bytes).into_iter().flatten();
        let ours = slots.filter(|(head, signed)| *signed && head.public_key == key);
        let ours = Vec::from_iter(ours.map(|(head, _)| head));
        Ok(match Head::decode(&path, bytes, Some(key)) {
            // With one slot gone, the other may be from before the last start.
            Ok(head) => Evidence::Mark { mark: head.mark, clean: head.clean && ours.len() == 2 },
            Err(_) => Evidence::Lost(ours.first().map(|head| head.mark)),
        })
    };
    let head = decode(store, &path, || Image::load(store, &path, 2 * SEGMENT_HEADER_BYTES), read)?;
    let mut repairs = manifest.into_iter().flat_map(Manifest::segments);
    Ok(match head {
        Some(Evidence::Mark { mark, .. })
            if repairs.any(|found| found.origin == Origin::Repair && found.id > mark.segment) =>
        {
            Evidence::Void
        }
        head => head.unwrap_or(Evidence::Lost(None)),
    })
}

/// Syncs a file and decodes what `load` gives of it. `None` if it is missing or damaged.
fn decode<T>(
    store: &Store,
    path: &Path,
    load: impl Fn() -> Result<Image, Error>,
    read: impl Fn(&[u8]) -> Result<T, Error>,
) -> Result<Option<T>, Error> {
    if !store.exists(path)? {
        return Ok(None);
    }
    store.sync_and_evict(path)?;
    let mut bytes = load()?.bytes;
    match read(&bytes) {
        Ok(found) => Ok(Some(found)),
        Err(Error::Damaged(_)) => Ok(None),
        Err(newer @ Error::TooNew { .. }) => {
            // If the CRC holds with a known version in its place, then the version alone has rotted.
            let has_rotted = (1..=FORMAT_VERSION).any(|version| {
                bytes[8..12].copy_from_slice(&version.to_le_bytes());
                read(&bytes).is_ok()
            });
            if has_rotted { Ok(None) } else { Err(newer) }
        }
        Err(error) => Err(error),
    }
}

fn parse_name(name: &str) -> Option<(Seq, SegmentId)> {
    let (seq, id) = name.strip_suffix(".wal")?.split_once('-')?;
    let number = |text: &str| text.parse().ok().filter(|number| (1..MAX_NUMBER).contains(number));
    let (next_seq, segment) = (Seq(number(seq)?), SegmentId(number(id)?));
    let tip = Tip { segment, next_seq, ..Tip::first(Default::default()) };
    (Segment::starting(&tip, Origin::Rotation).file_name() == name).then_some((next_seq, segment))
}
