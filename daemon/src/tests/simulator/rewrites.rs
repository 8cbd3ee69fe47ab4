//! Compressing, healing and indexing, as operations of a history.

use std::sync::Arc;

use fastrand::Rng;
use inkwal_wal::Error;
use inkwal_wal::raw::{Rewrite, Segment, Verify};

use super::audit::Finding;
use super::damage::in_wal;
use super::process::Process;
use super::world::{Operation, World};
use crate::index::{Catalog, Indexer};
use crate::maintenance::compact;

const BLOCK_BYTES: usize = 4096;

impl Process {
    /// What the daemon does to compress or to heal a segment.
    pub(super) fn rewrite(&mut self, segment: Segment) -> Result<(), Error> {
        let writer = &self.journal.writer;
        let rewrite = Rewrite::prepare(writer.reader(), writer.identity(), segment, &mut |_| {})?;
        compact::install(&mut self.journal, &rewrite).map(drop)
    }

    pub(super) fn has_bad_blocks(&self) -> Result<bool, Error> {
        Ok(!Verify::new(self.journal.writer.reader().store()).run()?.bad_blocks.is_empty())
    }

    /// The daemon goes on without an index that it cannot write.
    fn index(&self) {
        Indexer::new(Arc::new(Catalog::new(self.journal.writer.reader().clone()))).catch_up();
    }
}

impl World {
    /// Compresses some sealed segment. If it is compressed already, one of its blocks goes bad
    /// first, so that this is a healing.
    pub(super) fn rewrite_any(&mut self, rng: &mut Rng) -> Result<(), Finding> {
        let process = self.process.as_ref().expect("the daemon is running");
        let reader = process.journal.writer.reader();
        let sealed = reader.view().manifest.sealed.clone();
        let used = Vec::from_iter(sealed.into_iter().filter(|segment| !segment.is_empty()));
        let Some(segment) = rng.choice(used) else { return Ok(()) };
        if reader.compressed().file_bytes(segment.id).is_none() {
            return self.run(Operation::Compress, |it| it.rewrite(segment)).map(drop);
        }
        // More bad blocks could add up to more than parity makes up for.
        if !process.has_bad_blocks()? {
            let (path, files) = (in_wal(&segment.file_name()), &mut process.disk.state().files);
            let mut bytes = files.get(&path).unwrap().to_vec();
            let start = rng.usize(..bytes.len() / BLOCK_BYTES) * BLOCK_BYTES;
            rng.fill(&mut bytes[start..start + BLOCK_BYTES]);
            files.set(&path, Some(bytes));
        }
        self.explores = true;
        self.run(Operation::Heal, |it| it.rewrite(segment)).map(drop)
    }

    pub(super) fn index(&mut self) -> Result<(), Finding> {
        let work = |process: &mut Process| {
            process.index();
            Ok(())
        };
        self.run(Operation::Index, work).map(drop)
    }
}
