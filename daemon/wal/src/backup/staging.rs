//! A folder in which a copy of a log is put together before anything depends on it.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use super::snapshot::{OpenSegment, Snapshot};
use crate::Error;
use crate::disk::Access;
use crate::format::block::BLOCK_BYTES;
use crate::parallel::in_parallel;
use crate::store::{Handle, Store};

const CHUNK_BYTES: u64 = 1 << 20;
/// Less than this is copied in less time than it takes to start threads.
const PARALLEL_BYTES: u64 = 8 << 20;
/// Two files are compared by their size, and by this much of each end.
const COMPARED_BYTES: u64 = 4096;

/// Is told how many bytes have been copied, and of about how many.
pub(super) type Progress<'a> = &'a (dyn Fn(u64, u64) + Sync);

/// What it took to fill the folder.
#[derive(Debug, Default)]
pub(super) struct Filled {
    pub(super) copied_bytes: u64,
    /// The segments that were linked from the earlier copy, and so not copied.
    pub(super) linked: Vec<PathBuf>,
}

/// Makes `staged.wal()` a durable copy of the snapshot. A segment that `earlier` has unchanged is
/// linked from there, unless its path in the new folder is among `distrusted`.
pub(super) fn fill(
    staged: &Store,
    snapshot: &Snapshot,
    earlier: Option<&Store>,
    distrusted: &[PathBuf],
    progress: Progress<'_>,
) -> Result<Filled, Error> {
    remove_folder(staged, &staged.wal())?;
    staged.create_dir(&staged.wal())?;

    let (mut linked, mut changed) = (Vec::new(), Vec::new());
    for open in &snapshot.files {
        let path = staged.segment(&open.segment);
        match earlier.filter(|_| !distrusted.contains(&path)) {
            Some(earlier) if link_if_unchanged(open, earlier, &path)? => linked.push(path),
            _ => changed.push(open),
        }
    }
    let copied_bytes = changed.iter().map(|open| open.size_bytes).sum();
    let done_bytes = AtomicU64::new(0);
    let advance =
        |bytes| progress(done_bytes.fetch_add(bytes, Ordering::Relaxed) + bytes, copied_bytes);
    let copy_one = |index: usize| copy(changed[index], staged, &advance);
    match copied_bytes < PARALLEL_BYTES {
        true => (0..changed.len()).try_for_each(copy_one)?,
        false => in_parallel(changed.len(), copy_one).into_iter().collect::<Result<(), _>>()?,
    }
    staged.create(&staged.head(), &snapshot.head_bytes)?;
    // This syncs the folder, and so the names of all the files.
    staged.create(&staged.manifest(), &snapshot.manifest_bytes)?;
    Ok(Filled { copied_bytes, linked })
}

fn copy(open: &OpenSegment, staged: &Store, advance: &dyn Fn(u64)) -> Result<(), Error> {
    let copy = staged.open(&staged.segment(&open.segment), Access::Create)?;
    let mut chunk = vec![0; open.size_bytes.min(CHUNK_BYTES) as usize];
    for offset in (0..open.size_bytes).step_by(CHUNK_BYTES as usize) {
        let wanted = (open.size_bytes - offset).min(CHUNK_BYTES);
        // A segment that was sealed a moment ago may lose its unused room meanwhile.
        let len = read_what_is_left(open, &mut chunk[..wanted as usize], offset)?;
        copy.write_at(&chunk[..len], offset)?;
        advance(wanted);
    }
    copy.sync()?;
    // The copy is not read through the cache, which is better spent on the journal.
    copy.evict()
}

/// Gives zeros for each block that the device cannot read. The verification that follows decides
/// whether parity makes up for it. At the open end of a log, zeros could hide a commit.
fn read_what_is_left(open: &OpenSegment, buf: &mut [u8], offset: u64) -> Result<usize, Error> {
    match open.file.read_at(buf, offset) {
        Err(error) if error.is_unreadable() && !open.is_open_ended => buf.fill(0),
        result => return result,
    }
    for (block, at) in buf.chunks_mut(BLOCK_BYTES).zip((offset..).step_by(BLOCK_BYTES)) {
        match open.file.read_at(block, at) {
            Err(error) if !error.is_unreadable() => return Err(error),
            _ => {}
        }
    }
    Ok(buf.len())
}

/// Committed bytes never change in place, and a rewritten segment differs in its size or at an end.
/// The verification that follows finds any other difference.
fn link_if_unchanged(open: &OpenSegment, earlier: &Store, path: &Path) -> Result<bool, Error> {
    let old_path = earlier.segment(&open.segment);
    if open.is_open_ended || !earlier.exists(&old_path)? {
        return Ok(false);
    }
    let old = earlier.open(&old_path, Access::Read)?;
    let ends = |file: &Handle| {
        let len = open.size_bytes.min(COMPARED_BYTES);
        let mut ends = vec![0; 2 * len as usize];
        let (first, last) = ends.split_at_mut(len as usize);
        file.read_at(first, 0)?;
        file.read_at(last, open.size_bytes - len)?;
        Ok::<_, Error>(ends)
    };
    let is_same = |old_ends: Vec<u8>| ends(&open.file).is_ok_and(|new_ends| new_ends == old_ends);
    if old.size()? != open.size_bytes || !ends(&old).is_ok_and(is_same) {
        return Ok(false);
    }
    match earlier.disk.link(&old_path, path) {
        Ok(()) => Ok(true),
        // That is how a file system without hard links answers.
        Err(error)
            if [ErrorKind::Unsupported, ErrorKind::PermissionDenied].contains(&error.kind()) =>
        {
            Ok(false)
        }
        Err(error) => Err(Error::io("link", path, error)),
    }
}

/// Renames a file or a folder durably.
pub(super) fn rename(store: &Store, from: &Path, to: &Path) -> Result<(), Error> {
    store.disk.rename(from, to).map_err(|error| Error::io("move", from, error))?;
    store.sync_parent(to)?;
    store.sync_parent(from)
}

/// Durably deletes a folder that holds only files, if it exists.
pub(super) fn remove_folder(store: &Store, folder: &Path) -> Result<(), Error> {
    if !store.exists(folder)? {
        return Ok(());
    }
    for path in store.list(folder)?.iter().map(|name| folder.join(name)) {
        store.disk.remove(&path).map_err(|error| Error::io("delete", path, error))?;
    }
    store.sync_dir(folder)?;
    store.disk.remove_dir(folder).map_err(|error| Error::io("delete", folder, error))?;
    store.sync_parent(folder)
}
