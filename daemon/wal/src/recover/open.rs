//! The steps of a start, in order. Each can be interrupted and taken again.

use std::path::Path;
use std::sync::Arc;

use super::presence;
use super::survey::{Progress, Survey};
use crate::disk::Access;
use crate::format::{Commit, Head, Manifest, Mark};
use crate::host::Host;
use crate::identity::Identity;
use crate::read::{Reader, View};
use crate::store::Store;
use crate::write::{Recovered, Writer};
use crate::{Error, Options, StartupCheck};

/// A log that is ready.
#[derive(Debug)]
pub struct Opened {
    /// Holds the lock.
    pub writer: Writer,
    /// How the last writer left it.
    pub found: Found,
}

/// What a start found.
#[derive(Debug, Clone, Copy)]
pub struct Found {
    /// Whether the last writer stopped on purpose.
    pub was_clean: bool,
    /// The size of the torn commit that was found. It is cut as soon as there is room.
    pub torn_bytes: Option<u64>,
}

/// Recovers the log and opens it for writing. A refusal changes no file.
pub fn open(
    store: Store,
    options: &Options,
    host: Host,
    progress: Progress<'_>,
) -> Result<Opened, Error> {
    open_inspecting(store, options, host, progress, ()).map(|(opened, ())| opened)
}

/// Has a look at the log before any file changes, and may refuse it too.
pub trait Inspector: Send {
    /// What it makes of the log.
    type Output;

    /// Sees each whole commit of the newest segment, which spares it a second read from the device.
    fn see(&mut self, commit: &Commit<'_>);
    /// Called once the log is known to be whole.
    fn finish(self, reader: &Reader) -> Result<Self::Output, Error>;
}

impl Inspector for () {
    type Output = ();

    fn see(&mut self, _: &Commit<'_>) {}

    fn finish(self, _: &Reader) -> Result<(), Error> {
        Ok(())
    }
}

/// [`open`], with an inspector.
pub fn open_inspecting<I: Inspector>(
    store: Store,
    options: &Options,
    host: Host,
    progress: Progress<'_>,
    mut inspector: I,
) -> Result<(Opened, I::Output), Error> {
    presence::check_journal(&store)?;
    let lock = store.lock()?;
    let identity = Identity::load(&store)?;

    // The last writer may have died before a sync. What we are about to trust, and to answer
    // resends from, must be on the device first.
    store.resync_parent(&store.identity)?;
    store.sync_dir(&store.dir)?;
    store.sync_dir(&store.wal())?;
    settle(&store, &store.manifest())?;
    settle(&store, &store.head())?;
    let (manifest, head) = read_roots(&store, Some(&identity))?;
    let unlisted = presence::check_segments(&store, &manifest)?;
    settle(&store, &store.segment(&manifest.active))?;

    let leftovers = presence::leftovers(&store, Some(&identity), &manifest, &unlisted)?;
    let check = options.startup_check;
    let survey = Survey {
        store: &store,
        identity: Some(&identity),
        manifest: &manifest,
        head: &head,
        check,
    };
    let (tip, tear) = survey.run(progress, &mut |commit| inspector.see(commit))?;
    let was_clean = head.clean && head.mark == Mark::from(&tip) && tear.is_none();

    let view = View { manifest: Arc::new(manifest), tip };
    let recovered = Recovered { store: store.clone(), lock, identity, view, head, tear };
    let mut writer = Writer::new(recovered, options, host)?;
    let inspected = inspector.finish(writer.reader())?;
    leftovers.iter().try_for_each(|path| store.remove(path))?;
    writer.start()?;
    let found = Found { was_clean, torn_bytes: tear.map(|tear| tear.bytes) };
    Ok((Opened { writer, found }, inspected))
}

/// Opens a stopped journal, or a copy of its `wal/`, with no identity and no lock. A torn commit at
/// the end is left out, and older segments are checked only as they are read. Also returns the head.
pub fn open_read_only(store: Store) -> Result<(Reader, Head), Error> {
    presence::check_log(&store)?;
    let (manifest, head) = read_roots(&store, None)?;
    presence::check_segments(&store, &manifest)?;
    let check = StartupCheck::Tail;
    let survey = Survey { store: &store, identity: None, manifest: &manifest, head: &head, check };
    let (tip, _) = survey.run(&mut |_, _| {}, &mut |_| {})?;
    Ok((Reader::new(store, false, View { manifest: Arc::new(manifest), tip }), head))
}

/// Fails as a start with the full check would, and writes nothing.
pub(crate) fn judge(store: &Store, identity: &Identity) -> Result<(), Error> {
    presence::check_log(store)?;
    let (manifest, head) = read_roots(store, Some(identity))?;
    let unlisted = presence::check_segments(store, &manifest)?;
    presence::leftovers(store, Some(identity), &manifest, &unlisted)?;
    let (identity, check) = (Some(identity), StartupCheck::Full);
    Survey { store, identity, manifest: &manifest, head: &head, check }
        .run(&mut |_, _| {}, &mut |_| {})?;
    Ok(())
}

/// Syncs a file, and drops what the cache may hold of a write whose sync had failed.
pub(crate) fn settle(store: &Store, path: &Path) -> Result<(), Error> {
    let file = store.open(path, Access::Read)?;
    file.sync()?;
    file.evict()
}

fn read_roots(store: &Store, identity: Option<&Identity>) -> Result<(Manifest, Head), Error> {
    let read = |path| store.open(path, Access::ReadDevice)?.read_from(0);
    let (manifest_path, head_path) = (store.manifest(), store.head());
    // The head first: a manifest that is read later lists the head's segment even under a writer.
    let head = read(&head_path)?;
    let manifest = Manifest::decode(&manifest_path, &read(&manifest_path)?, identity)?;
    Ok((manifest, Head::decode(&head_path, &head, identity.map(Identity::public_key))?))
}
