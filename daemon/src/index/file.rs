//! A segment's index file: runs, one after another, from the segment's start.

use std::path::PathBuf;

use inkwal_proto::Hash;
use inkwal_wal::raw::{Access, Handle, Segment, SegmentFile, Store};

use super::run::StoredRun;
use super::{Position, RUN_BYTES, RunReader, Summary, Walk};

pub(super) fn index_dir(store: &Store) -> PathBuf {
    store.dir.join("index")
}

pub(super) fn index_path(store: &Store, segment: &Segment) -> PathBuf {
    index_dir(store).join(segment.file_name()).with_extension("idx")
}

/// Whether a segment whose index reaches to `offset` should have another run.
pub(super) fn is_run_due(segment: &Segment, is_sealed: bool, offset: u64) -> bool {
    segment.end_offset.saturating_sub(offset) >= if is_sealed { 1 } else { RUN_BYTES }
}

/// As much of an index file as is whole and belongs to the segment as it is now. That may be none.
#[derive(Debug)]
pub(crate) struct IndexFile {
    pub(super) file: Option<Handle>,
    pub(super) runs: Vec<StoredRun>,
    /// Where in the segment it ends, and the hash of the last commit that it reaches into.
    pub(super) end: (Position, Hash),
}

impl IndexFile {
    /// Reads the runs' headers. It cannot fail: what cannot be read is not covered.
    pub(crate) fn open(store: &Store, log: &SegmentFile, segment: Segment) -> Self {
        let end = (Position::first(&segment), log.header.start.hash);
        let none = || IndexFile { file: None, runs: Vec::new(), end };
        let mut index = none();
        let Ok(file) = store.open(&index_path(store, &segment), Access::Read) else { return index };
        let size = file.size().unwrap_or_default();
        while let Some(stored) = StoredRun::read(&file, index.size_bytes(), &log.header)
            && (stored.run.start, stored.run.previous) == index.end
            && stored.run.end.offset <= segment.end_offset
            && stored.end_offset() <= size
        {
            index.end = (stored.run.end, stored.run.hash);
            index.runs.push(stored);
        }
        index.file = Some(file);
        // A log that was rolled back and written again has the same salt, but other hashes.
        let Some(StoredRun { run, .. }) = index.runs.last() else { return index };
        match Walk::new(log, segment).header_at(run.last_commit) {
            Ok(Some(header)) if header.hash == run.hash => index,
            _ => none(),
        }
    }

    /// Where the part of the segment that it does not cover begins.
    pub(crate) fn end(&self) -> Position {
        self.end.0
    }

    pub(super) fn size_bytes(&self) -> u64 {
        self.runs.last().map_or(0, StoredRun::end_offset)
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = RunReader<'_>> {
        self.file.iter().flat_map(|file| self.runs.iter().map(|run| RunReader::new(file, run)))
    }

    /// What all its runs hold, unless a page is damaged.
    pub(super) fn summary(&self) -> Option<Summary> {
        let mut sum = Summary::default();
        for run in self.runs() {
            sum.merge(&run.summary()?);
        }
        Some(sum)
    }
}
