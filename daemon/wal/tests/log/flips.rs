//! Flips each bit of a small journal, held in memory so that this is quick.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use inkwal_wal::raw::{
    Access, Disk, File, FileId, Identity, Lock, Record, Scanner, Store, Verify, in_parallel,
    open_read_only,
};
use inkwal_wal::{Error, Event, Log, Options};

use crate::fixture::Folder;

#[derive(Debug, Clone)]
struct Bytes(Arc<Vec<u8>>);

/// Refuses every change, so it also shows that a verification makes none.
#[derive(Debug, Clone)]
struct ReadOnlyDisk(BTreeMap<PathBuf, Bytes>);

fn read_only<T>() -> io::Result<T> {
    Err(ErrorKind::ReadOnlyFilesystem.into())
}

#[rustfmt::skip]
impl Disk for ReadOnlyDisk {
    fn open(&self, path: &Path, _: Access) -> io::Result<Box<dyn File>> {
        Ok(Box::new(self.0.get(path).ok_or(ErrorKind::NotFound)?.clone()))
    }
    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let names = self.0.keys().filter_map(|path| path.strip_prefix(dir).ok());
        Ok(names.map(|name| name.display().to_string()).collect())
    }
    fn identify(&self, path: &Path) -> io::Result<FileId> {
        let found = self.0.keys().position(|known| known.starts_with(path));
        Ok((0, found.ok_or(ErrorKind::NotFound)? as u64))
    }
    fn create_dir(&self, _: &Path) -> io::Result<()> { read_only() }
    fn rename(&self, _: &Path, _: &Path) -> io::Result<()> { read_only() }
    fn remove(&self, _: &Path) -> io::Result<()> { read_only() }
    fn sync_dir(&self, _: &Path) -> io::Result<()> { read_only() }
    fn lock(&self, _: &Path) -> io::Result<Lock> { read_only() }
    fn free_bytes(&self, _: &Path) -> io::Result<u64> { Ok(0) }
    fn direct_alignment(&self, _: &Path) -> io::Result<Option<u32>> { Ok(None) }
}

#[rustfmt::skip]
impl File for Bytes {
    fn read_at(&self, buf: &mut [u8], offset: u64) -> io::Result<usize> {
        io::Read::read(&mut self.0.get(offset as usize..).unwrap_or_default(), buf)
    }
    fn size(&self) -> io::Result<u64> { Ok(self.0.len() as u64) }
    fn write_at(&self, _: &[u8], _: u64) -> io::Result<usize> { read_only() }
    fn truncate(&self, _: u64) -> io::Result<()> { read_only() }
    fn allocate(&self, _: u64, _: u64) -> io::Result<()> { read_only() }
    fn sync(&self) -> io::Result<()> { read_only() }
    fn evict(&self) -> io::Result<()> { read_only() }
}

fn is_reported(store: &Store) -> bool {
    let Ok(identity) = Identity::load(store) else { return true };
    let report = Verify { key: Some(identity.verifier_key()), ..Verify::new(store) }.run();
    !report.is_ok_and(|found| found.faults.is_empty() && !found.spoiled_slot && !found.torn)
}

/// All that a reader is told of each event.
fn events(store: &Store) -> Result<Vec<String>, Error> {
    let ((reader, _), mut events) = (open_read_only(store.clone())?, Vec::new());
    for segment in reader.view().segments() {
        let mut scanner = Scanner::new(reader.open(&segment)?, segment);
        while let Some(commit) = scanner.next_commit()? {
            let shown = |record: Record<'_>| format!("{:?} {record:?}", commit.header);
            events.extend(commit.records().flatten().map(shown));
        }
    }
    Ok(events)
}

#[test]
fn a_flipped_bit_is_reported_or_changes_no_event() {
    let folder = Folder::new();
    let mut options = Options::default();
    options.segment_bytes = 1;
    let mut log = Log::open_with(folder.path(""), &options).unwrap();
    log.append(&[Event::message("debit"), Event::message("credit")]).unwrap();
    log.append(&[Event::message("audit").in_stream("books")]).unwrap();
    log.close().unwrap();
    assert_eq!(folder.segments().len(), 2);

    let files = folder.files().into_iter().map(|(path, bytes)| (path, Bytes(bytes.into())));
    let disk = ReadOnlyDisk(files.collect());
    let store = |disk: ReadOnlyDisk| Store::new(Arc::new(disk), folder.path(""));
    assert!(!is_reported(&store(disk.clone())));
    let original = events(&store(disk.clone())).unwrap();

    // Most of each file is padding. Of that, `INKWAL_EVERY_BIT` flips all and not just a sample.
    let every_bit = std::env::var_os("INKWAL_EVERY_BIT").is_some();
    let mut flips = Vec::new();
    for (path, Bytes(bytes)) in &disk.0 {
        for bit in 0..bytes.len() * 8 {
            let around = (bit / 8).saturating_sub(32)..bytes.len().min(bit / 8 + 32);
            if every_bit || bit % 257 == 0 || bytes[around].iter().any(|byte| *byte != 0) {
                flips.push((path, bit));
            }
        }
    }
    let reported = in_parallel(flips.len(), |index| {
        let ((path, bit), mut disk) = (flips[index], disk.clone());
        Arc::make_mut(&mut disk.0.get_mut(path).unwrap().0)[bit / 8] ^= 1 << (bit % 8);
        let store = store(disk);
        let is_reported = is_reported(&store);
        let is_harmless = || events(&store).is_ok_and(|events| events == original);
        assert!(is_reported || is_harmless(), "bit {bit} of {}", path.display());
        is_reported
    });
    assert!(reported.contains(&true) && reported.contains(&false));
}
