//! The log's one writer: its state, its start and its stop.

use std::sync::Arc;

use super::active::{Active, alignment_for};
use super::background::BackgroundWriter;
use crate::check::Tear;
use crate::disk::{Access, AlignedBuf, Lock};
use crate::format::{Head, Identity};
use crate::host::Host;
use crate::read::{Reader, SegmentFile, View};
use crate::store::{Room, Store};
use crate::{Error, Options, WriteMode};

/// What recovery has found, from which the writer goes on.
pub(crate) struct Recovered {
    pub(crate) store: Store,
    pub(crate) lock: Lock,
    pub(crate) identity: Identity,
    pub(crate) view: View,
    pub(crate) head: Head,
    pub(crate) tear: Option<Tear>,
}

/// Appends commits. Any error but [`Error::Full`] and [`Error::Refused`] ends all writing.
#[derive(Debug)]
pub struct Writer {
    pub(super) store: Store,
    pub(super) identity: Arc<Identity>,
    pub(super) host: Host,
    pub(super) view: View,
    pub(super) active: Active,
    pub(super) mode: WriteMode,
    pub(super) alignment: u32,
    pub(super) segment_bytes: u64,
    /// A torn commit that is still to be cut.
    pub(super) tear: Option<Tear>,
    /// Whether recovery has made all its writes. On a full disk they wait for the first commit.
    pub(super) is_recovered: bool,
    pub(super) buffer: AlignedBuf,
    pub(super) reader: Reader,
    pub(super) background: BackgroundWriter,
    _lock: Lock,
}

impl Writer {
    /// Opens the files, and changes none.
    pub(crate) fn new(found: Recovered, options: &Options, host: Host) -> Result<Self, Error> {
        let Recovered { store, lock, identity, view, head, tear } = found;
        let listed = view.manifest.active;
        let path = store.segment(&listed);
        let (alignment, has_direct_io) = alignment_for(&store, &path)?;
        let mode = match options.write_mode {
            mode if has_direct_io || mode == WriteMode::Fsync => mode,
            _ if options.require_direct_io => return Err(Error::NoDirectIo(store.dir)),
            _ => WriteMode::Fsync,
        };
        let segment_bytes = options.segment_bytes.min(Options::MAX_SEGMENT_BYTES);
        let file = SegmentFile::open(&store, identity.journal, &listed, Access::ReadDevice, None)?;
        let is_compressed = file.is_compressed();
        let active =
            Active::open(&store, &path, file.header, view.tip.offset, mode, segment_bytes)?;
        let active = Active { is_compressed, ..active };
        let identity = Arc::new(identity);
        let reader = Reader::new(store.clone(), mode != WriteMode::Fsync, view.clone());
        let background =
            BackgroundWriter::new(reader.clone(), identity.clone(), head, &active, mode)?;
        Ok(Writer {
            store,
            identity,
            host,
            view,
            active,
            mode,
            alignment,
            segment_bytes,
            tear,
            is_recovered: false,
            buffer: AlignedBuf::default(),
            reader,
            background,
            _lock: lock,
        })
    }

    /// Finishes recovery. With no room, that is put off until the first commit that finds some.
    pub(crate) fn start(&mut self) -> Result<(), Error> {
        unless_full(self.finish_recovery(Room::Reserve))?;
        unless_full(self.background.mark().map(drop))
    }

    /// Marks the stop as clean.
    pub fn close(&mut self) -> Result<(), Error> {
        self.background.check()?;
        if let Some(preallocator) = &self.active.preallocator {
            preallocator.close();
        }
        if self.tear.is_none() {
            self.background.guard(self.trim())?;
        }
        unless_full(self.background.mark_clean())
    }

    /// Gives back the zeros after the last commit.
    pub(super) fn trim(&self) -> Result<(), Error> {
        let (file, end) = (&self.active.file, self.view.tip.offset);
        if !self.active.is_compressed && file.size()? > end {
            file.truncate(end)?;
            file.sync()?;
        }
        Ok(())
    }

    /// The log as it is now.
    pub fn view(&self) -> &View {
        &self.view
    }

    /// For reading from other threads.
    pub fn reader(&self) -> &Reader {
        &self.reader
    }

    /// Moves the head mark and writes zeros ahead, beside this writer.
    pub fn background(&self) -> &BackgroundWriter {
        &self.background
    }

    /// The journal's id and keys.
    pub fn identity(&self) -> &Arc<Identity> {
        &self.identity
    }

    /// The clock that commits are stamped by, and the rest of the machine.
    pub fn host(&self) -> &Host {
        &self.host
    }

    /// The mode in use, after any fallback.
    pub fn mode(&self) -> WriteMode {
        self.mode
    }
}

fn unless_full(result: Result<(), Error>) -> Result<(), Error> {
    match result {
        Err(Error::Full) => Ok(()),
        result => result,
    }
}
