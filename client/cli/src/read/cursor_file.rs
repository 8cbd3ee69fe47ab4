//! The file of `--cursor-file`.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use inkwal::Cursor;
use tempfile::NamedTempFile;

use crate::failure::{Exit, Failure, Result};

const MAX_BYTES: usize = 4096;

/// The cursor in the file. A file that is missing or empty has none.
pub(super) fn load(path: &Path) -> Result<Option<Cursor>> {
    let name = path.display();
    let unreadable = |message: String| Failure::new(Exit::BadData, message);
    match File::open(path).and_then(|file| io::read_to_string(file.take(MAX_BYTES as u64 + 1))) {
        Ok(text) if text.len() > MAX_BYTES => {
            Err(unreadable(format!("{name} is not a cursor file, since it is longer than 4 KiB")))
        }
        Ok(text) if text.trim().is_empty() => Ok(None),
        Ok(text) => text.trim().parse().map(Some).map_err(|why| {
            unreadable(format!("{name}: {why}. To read from the start, remove the file."))
        }),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(unreadable(format!("cannot read the cursor file {name}: {error}"))),
    }
}

pub(super) fn save(path: &Path, cursor: Cursor) -> Result {
    write(path, &format!("{cursor}\n")).map_err(|error| {
        let failure = format!("cannot save the cursor in {}: {error}", path.display());
        Failure::new(Exit::Other, failure).note("The next read will show these events again.")
    })
}

/// Changes what the file holds, and neither its mode, its owner nor any link to it.
pub(super) fn write(path: &Path, line: &str) -> io::Result<()> {
    if !path.try_exists()? {
        // The kernel follows a link to a file that is yet to be made, where that is safe.
        File::options().append(true).create(true).open(path)?;
    }
    let old = fs::metadata(path)?;
    if !old.is_file() {
        return fs::write(path, line);
    }
    let has_acl = rustix::fs::getxattr(path, "system.posix_acl_access", &mut [0u8; 0]).is_ok();
    // A bind mount, a folder that is not writable and another user's file all refuse a replacement.
    if old.nlink() == 1 && !has_acl && replace(path, &old, line).is_ok() {
        return Ok(());
    }
    overwrite(path, &old, line)
}

/// A crash leaves the old cursor or the new one.
fn replace(path: &Path, old: &Metadata, line: &str) -> io::Result<()> {
    let path = fs::canonicalize(path)?;
    let mut new = NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    fchown(&new, Some(old.uid()), Some(old.gid()))?;
    new.as_file().set_permissions(old.permissions())?;
    new.write_all(line.as_bytes())?;
    new.as_file().sync_data()?;
    new.persist(path)?;
    Ok(())
}

/// One write covers all of the old text, so the file is never empty and never holds parts of two
/// cursors, wherever the command is killed.
fn overwrite(path: &Path, old: &Metadata, line: &str) -> io::Result<()> {
    let mut padded = line.as_bytes().to_vec();
    padded.resize(padded.len().max(old.len() as usize), b'\n');
    let mut file = File::options().write(true).open(path)?;
    file.write_all(&padded)?;
    file.set_len(line.len() as u64)?;
    file.sync_data()
}
