//! Carries a repair out. The manifest's rename is the one step that decides.
//!
//! Before it, only the quarantine and temporary files are written, so the journal is as it was.
//! After it, a start finds the new segments missing until they have their names, and a second
//! repair finds them under their temporary ones.

use std::path::{Path, PathBuf};

use super::image::{Find, Image, SECTOR_BYTES, repadded};
use super::made::Made;
use super::plan::Repair;
use super::salvage::{Content, Removal};
use crate::disk::Access;
use crate::format::{
    Commit, CommitHeader, Head, Identity, Manifest, Mark, SEGMENT_HEADER_BYTES, SegmentHeader, Tip,
};
use crate::store::{Room, Store};
use crate::write::SegmentEncoder;
use crate::{Damage, Error};

impl Repair {
    /// [`Error::Full`] means that nothing has changed. After any other error, repair again.
    pub fn apply(mut self) -> Result<(), Error> {
        let store = self.store.clone();
        Room::Reserve.check(&store, self.needed_bytes())?;
        let quarantined = self.fill_quarantine()?;
        let (made, mark) = self.write_segments(&quarantined)?;
        self.unnamed.iter().try_for_each(|path| self.name_if_kept(path))?;
        store.sync_dir(&store.wal())?;

        let mut sealed = Vec::from_iter(self.segments.iter().map(|(segment, _)| *segment));
        let Some(active) = sealed.pop() else { return Ok(()) };
        let manifest =
            Manifest { version: self.version, journal: self.identity.journal, sealed, active };
        store.replace(&store.manifest(), Access::Create, &manifest.encode(&self.identity))?;

        store.replace(&store.head(), Access::Create, &Head::encode_file(&self.identity, mark))?;
        made.iter().try_for_each(|path| store.put_in_place(path))?;
        self.removals.iter().try_for_each(|removal| self.remove(removal))
    }

    /// Returns the names that it gave.
    fn fill_quarantine(&self) -> Result<Vec<String>, Error> {
        let store = &self.store;
        store.create_dir(&store.quarantine())?;
        let mut files = vec![(store.manifest(), 0), (store.head(), 0)];
        for removal in &self.removals {
            let offset = if removal.compressed.is_some() { 0 } else { removal.offset };
            files.push((removal.path.clone(), offset));
        }
        let mut names = Vec::new();
        for (path, offset) in files {
            if !store.exists(&path)? {
                continue;
            }
            let image = Image::load(store, &path, u64::MAX)?;
            let bytes = image.bytes.get(offset as usize..image.used_bytes() as usize);
            let bytes = bytes.unwrap_or_default();
            // Named for its content, so that a second try replaces nothing else.
            let digest = blake3::hash(bytes).to_hex();
            let file_name = path.file_name().unwrap_or_default().to_string_lossy();
            let name = format!("{file_name:.100}.{offset}.{digest:.16}.repair");
            store.replace(&store.quarantine().join(&name), Access::Create, bytes)?;
            names.push(name);
        }
        Ok(names)
    }

    /// Writes each new segment under a temporary name. Returns the names to be, and the log's end.
    fn write_segments(&mut self, quarantined: &[String]) -> Result<(Vec<PathBuf>, Mark), Error> {
        let events = self.events(quarantined);
        let Repair { store, identity, host, segments, .. } = self;
        let mut made = Vec::new();
        let mut end = Tip::first(identity.journal);
        for (index, (segment, part)) in segments.iter().enumerate() {
            let is_last = index + 1 == segments.len();
            if matches!(part.content, Content::Kept(_)) && !is_last {
                continue;
            }
            let alignment = SECTOR_BYTES as u32;
            let header = SegmentHeader::new(identity.journal, part.start.clone(), alignment, host);
            let mut bytes = header.encode(identity);
            end = part.start.clone();
            let mut put = |commit: CommitHeader, body: &[u8]| {
                let commit = repadded(commit);
                bytes.extend(commit.encode(header.place(end.offset)));
                bytes.extend_from_slice(body);
                end.advance(&commit);
                bytes.resize(end.offset as usize, 0);
            };
            match &part.content {
                Content::Kept(_) => {
                    let record = Made::of(&events, &part.start, host, identity);
                    put(record.header, &record.body);
                }
                Content::Split(front) => put(front.header, &front.body),
                Content::Copied(path, offsets) => {
                    let image = Image::of_segment(store, path, u64::MAX, identity)?;
                    let mut commits = Vec::new();
                    for &offset in offsets {
                        let commit = good_commit(&image, path, offset, identity)?;
                        put(commit.header, commit.body);
                        commits.push(Commit { header: repadded(commit.header), ..commit });
                    }
                    // Only a compressed segment can hold erased records.
                    if commits.iter().any(|commit| !commit.erased.is_empty()) {
                        bytes = compress(path, &header, &commits, &image, identity)?;
                    }
                }
            }
            let path = store.segment(segment);
            store.open(&Store::temporary(&path), Access::Create)?.write_durably(&bytes, 0)?;
            made.push(path);
        }
        Ok((made, Mark::from(&end)))
    }

    /// Finishes what an interrupted repair left, unless this one removes it anyway.
    fn name_if_kept(&self, path: &Path) -> Result<(), Error> {
        let is_kept = self.segments.iter().any(|(segment, _)| self.store.segment(segment) == path);
        if is_kept { self.store.put_in_place(path) } else { Ok(()) }
    }

    fn remove(&self, removal: &Removal) -> Result<(), Error> {
        if removal.offset == 0 {
            return self.store.remove(&removal.path);
        }
        let renamed = self.unnamed.iter().find(|path| Store::temporary(path) == removal.path);
        let path = renamed.unwrap_or(&removal.path);
        if removal.compressed.is_some() {
            return self.compress_front(path, removal.offset);
        }
        let file = self.store.open(path, Access::Overwrite)?;
        file.truncate(removal.offset)?;
        file.sync()
    }

    /// Replaces a compressed segment by one that holds only its commits before `end`.
    fn compress_front(&self, path: &Path, end: u64) -> Result<(), Error> {
        let Repair { store, identity, .. } = self;
        let image = Image::of_segment(store, path, end, identity)?;
        let header = image.bytes.get(..SEGMENT_HEADER_BYTES as usize).unwrap_or_default();
        let header = SegmentHeader::decode(path, header, Some(identity))?;
        let (mut commits, mut offset) = (Vec::new(), SEGMENT_HEADER_BYTES);
        while offset < end {
            let commit = good_commit(&image, path, offset, identity)?;
            offset += u64::from(commit.header.padded_bytes);
            commits.push(commit);
        }
        store.replace(path, Access::Create, &compress(path, &header, &commits, &image, identity)?)
    }
}

/// A compressed segment of these commits, which lie in `image`.
fn compress(
    path: &Path,
    header: &SegmentHeader,
    commits: &[Commit<'_>],
    image: &Image,
    identity: &Identity,
) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let mut append = |more: &[u8]| {
        bytes.extend_from_slice(more);
        Ok(())
    };
    let mut encoder = SegmentEncoder::new(path, header, identity, &mut append)?;
    commits.iter().try_for_each(|commit| encoder.add(commit))?;
    encoder.finish(&image.erased.stated)?;
    Ok(bytes)
}

fn good_commit<'a>(
    image: &'a Image,
    path: &Path,
    offset: u64,
    identity: &Identity,
) -> Result<Commit<'a>, Error> {
    match image.find(offset, identity) {
        Some(Find::Good(commit)) => Ok(commit),
        _ => Err(Damage::new(path, offset, "a commit that was good a moment ago is not").into()),
    }
}
