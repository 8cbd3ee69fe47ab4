//! The segment that is being written, open in one of the write modes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::preallocate::Preallocator;
use crate::disk::{Access, FileId};
use crate::format::SegmentHeader;
use crate::store::{Handle, Store};
use crate::{Error, WriteMode};

const MIN_ALIGNMENT: u32 = 512;

/// The alignment for segments beside the file `path`, and whether direct IO works there.
pub(crate) fn alignment_for(store: &Store, path: &Path) -> Result<(u32, bool), Error> {
    let direct =
        store.disk.direct_alignment(path).map_err(|error| Error::io("examine", path, error))?;
    Ok((direct.unwrap_or_default().max(MIN_ALIGNMENT), direct.is_some()))
}

#[derive(Debug)]
pub(super) struct Active {
    pub(super) header: SegmentHeader,
    pub(super) file: Handle,
    pub(super) watch: FileWatch,
    /// A backup can list a segment as active that was sealed and compressed while it was copied.
    /// Such a file is never written to or cut.
    pub(super) is_compressed: bool,
    /// `None` in `fsync` mode.
    pub(super) preallocator: Option<Arc<Preallocator>>,
}

impl Active {
    /// Opens a segment whose commits end at `end`.
    pub(super) fn open(
        store: &Store,
        path: &Path,
        header: SegmentHeader,
        end: u64,
        mode: WriteMode,
        segment_bytes: u64,
    ) -> Result<Self, Error> {
        let access = match mode {
            WriteMode::Direct => Access::Direct,
            WriteMode::DirectDsync => Access::DirectDsync,
            WriteMode::Fsync => Access::Append,
        };
        let id = store.disk.identify(path).map_err(|error| Error::io("examine", path, error))?;
        let preallocator = match mode {
            WriteMode::Fsync => None,
            _ => Some(Arc::new(Preallocator::new(store.open(path, access)?, end, segment_bytes))),
        };
        let watch = FileWatch { path: path.to_owned(), id };
        Ok(Active {
            header,
            file: store.open(path, access)?,
            watch,
            is_compressed: false,
            preallocator,
        })
    }

    /// Writes one commit. It is durable when this returns.
    pub(super) fn write(&self, commit: &[u8], offset: u64) -> Result<(), Error> {
        match self.preallocator {
            Some(_) => self.file.write_at(commit, offset),
            None => self.file.write_durably(commit, offset),
        }
    }
}

/// Remembers which file a path named when it was opened. Writes to a file that someone has deleted
/// or replaced succeed and are lost, so the writer checks the path before it acknowledges them.
#[derive(Debug, Clone)]
pub(super) struct FileWatch {
    path: PathBuf,
    id: FileId,
}

impl FileWatch {
    pub(super) fn check(&self, store: &Store) -> Result<(), Error> {
        if store.disk.identify(&self.path).is_ok_and(|id| id == self.id) {
            return Ok(());
        }
        Err(Error::Missing(format!(
            "{} was deleted or replaced while in use. Put it back, or run 'inkwald repair'.",
            self.path.display()
        )))
    }
}
