//! Keeps the index files up with the log. It may lag, and when it cannot write it does without.

use std::collections::HashSet;
use std::sync::Arc;
use std::thread;
use std::time::Instant;

use inkwal_wal::Error;
use inkwal_wal::raw::{Access, Handle, Room, Segment, View};

use super::build::build;
use super::catalog::Indexed;
use super::file::{index_dir, index_path, is_run_due};
use super::{Catalog, IndexFile, RUN_BYTES};

/// The end of a nearly full disk is better spent on events.
const SPARED_BYTES: u64 = 4 * RUN_BYTES;
/// While events arrive, it rests this many times as long as it works.
const REST_FACTOR: u32 = 3;

#[derive(Debug)]
pub(crate) struct Indexer {
    catalog: Arc<Catalog>,
    /// The oldest segment when stray files were last deleted.
    tidied_for: Option<Segment>,
}

impl Indexer {
    /// The calling thread is the one that [`Catalog::wake_indexer`] unparks from now on.
    pub(crate) fn new(catalog: Arc<Catalog>) -> Self {
        catalog.indexer.get_or_init(thread::current);
        Indexer { catalog, tidied_for: None }
    }

    /// Does all that is due, newest segment first. Returns those that it had to leave, and why.
    pub(crate) fn catch_up(&mut self) -> Vec<(Segment, Error)> {
        let view = self.catalog.reader.view();
        let oldest = view.manifest.segments().next().copied();
        if self.tidied_for != oldest && self.tidy(&view).is_ok() {
            self.tidied_for = oldest;
        }
        let due = view.segments().rev().filter(|each| self.catalog.is_index_due(&view, each));
        let failure = |segment: Segment| {
            self.extend(segment, segment.id != view.tip.segment).err().map(|error| (segment, error))
        };
        due.filter_map(failure).collect()
    }

    /// Deletes the indexes of segments that are gone.
    fn tidy(&self, view: &View) -> Result<(), Error> {
        self.catalog.keep_only(view);
        let store = self.catalog.reader.store();
        let dir = index_dir(store);
        let wanted: HashSet<_> = view.segments().map(|kept| index_path(store, &kept)).collect();
        let names = if store.exists(&dir)? { store.list(&dir)? } else { Vec::new() };
        let indexes = names.iter().filter(|name| name.ends_with(".idx")).map(|name| dir.join(name));
        indexes.filter(|path| !wanted.contains(path)).try_for_each(|path| store.remove(&path))
    }

    fn extend(&self, segment: Segment, is_sealed: bool) -> Result<(), Error> {
        let (catalog, store) = (&self.catalog, self.catalog.reader.store());
        let _alone = inkwal_wal::raw::lock(&catalog.writing);
        if catalog.reader.erasures().is_pending(&segment) {
            return Ok(());
        }
        let (log, path) = (catalog.reader.open(&segment)?, index_path(store, &segment));
        let mut index = IndexFile::open(store, &log, segment);
        let summary = index.summary().filter(|_| !catalog.indexed(&segment).is_spoiled);
        if summary.is_none() && store.exists(&path)? {
            store.remove(&path)?;
            index = IndexFile::open(store, &log, segment);
        }
        let (mut summary, mut end) = (summary.unwrap_or_default(), index.end);
        let (offset, mut file_bytes) = (end.0.offset, index.size_bytes());
        catalog.update(&segment, |now| *now = Indexed { offset, file_bytes, is_spoiled: false });
        catalog.learn(&segment, summary.clone(), end.0);

        let mut file = None;
        while is_run_due(&segment, is_sealed, end.0.offset) {
            let (began, tip) = (Instant::now(), catalog.reader.view().tip.next_seq);
            Room::Shared.check(store, SPARED_BYTES)?;
            let file = match &file {
                Some(file) => file,
                None => file.insert(self.open_cut_to(&segment, file_bytes)?),
            };
            let built = build(&log, segment, end, segment.end_offset)?;
            file.write_at(&built.bytes, file_bytes)?;

            (end, file_bytes) =
                ((built.run.end, built.run.hash), file_bytes + built.bytes.len() as u64);
            catalog
                .update(&segment, |now| (now.offset, now.file_bytes) = (end.0.offset, file_bytes));
            summary.merge(&built.summary);
            catalog.learn(&segment, summary.clone(), end.0);
            if catalog.reader.view().tip.next_seq != tip {
                thread::sleep(began.elapsed() * REST_FACTOR);
            }
        }
        Ok(())
    }

    /// Its content is never synced: a page that a crash spoils fails its CRC.
    fn open_cut_to(&self, segment: &Segment, size: u64) -> Result<Handle, Error> {
        let store = self.catalog.reader.store();
        let (dir, path) = (index_dir(store), index_path(store, segment));
        if size > 0 {
            let file = store.open(&path, Access::Overwrite)?;
            return file.truncate(size).map(|()| file);
        }
        // Not `Store::create_dir`, which would bring back a journal's folder that was deleted.
        if !store.exists(&dir)? {
            store.disk.create_dir(&dir).map_err(|error| Error::io("create", &dir, error))?;
            store.sync_parent(&dir)?;
        }
        let file = store.open(&path, Access::Create)?;
        store.sync_parent(&path).map(|()| file)
    }
}
