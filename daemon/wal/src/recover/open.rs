//! The steps of a start, in order. A crash may interrupt any of them, and the next start takes them
//! all again.

use std::sync::Arc;

use inkwal_proto::Seq;

use super::scan::{Findings, Progress, RecoveryScan};
use crate::check::{check_gaps, check_journal, check_log, check_segments, leftovers};
use crate::format::{Commit, Head, Identity, Manifest, Mark};
use crate::host::Host;
use crate::read::{Reader, View};
use crate::store::Store;
use crate::write::{Recovered, Writer};
use crate::{Error, Options, StartupCheck};

/// A log that has been recovered and takes appends.
#[derive(Debug)]
pub struct Opened {
    /// The writer, which holds the lock on the journal's folder.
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

/// Lets the log's user rebuild its own state during recovery, and refuse the log before any file
/// has changed.
pub trait Inspector: Send {
    /// The state that it builds.
    type Output;

    /// Is shown each whole commit of the active segment, so that it need not read them again.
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
    check_journal(&store)?;
    let lock = store.lock()?;
    let identity = Identity::load(&store)?;

    // The last writer may have died before a sync. Recovery is about to trust these files and to
    // answer resent requests from them, so they must be on the device first.
    store.resync_parent(&store.identity)?;
    store.sync_dir(&store.dir)?;
    store.sync_dir(&store.wal())?;
    store.sync_and_evict(&store.manifest())?;
    store.sync_and_evict(&store.head())?;
    let (manifest, head) = read_roots(&store, Some(&identity))?;
    let unlisted = check_segments(&store, &manifest)?;
    store.sync_and_evict(&store.segment(&manifest.active))?;

    let leftovers = leftovers(&store, Some(&identity), &manifest, &unlisted)?;
    let check = options.startup_check;
    let scan = RecoveryScan {
        store: &store,
        identity: Some(&identity),
        manifest: &manifest,
        head: &head,
        check,
    };
    let Findings { tip, tear, scans } = scan.run(progress, &mut |commit| inspector.see(commit))?;
    let was_clean = head.clean && head.mark == Mark::from(&tip) && tear.is_none();

    let view = View { manifest: Arc::new(manifest), tip };
    let recovered = Recovered { store: store.clone(), lock, identity, view, head, tear };
    let mut writer = Writer::new(recovered, options, host)?;
    scans.iter().for_each(|scanned| scanned.register(writer.reader()));
    let inspected = inspector.finish(writer.reader())?;
    leftovers.iter().try_for_each(|path| store.remove(path))?;
    writer.start()?;
    let found = Found { was_clean, torn_bytes: tear.map(|tear| tear.bytes) };
    Ok((Opened { writer, found }, inspected))
}

/// Opens a stopped journal, or a copy of its `wal/`, with no identity and no lock. A torn commit at
/// the end is left out, and older segments are checked only as they are read. Also returns the head.
pub fn open_read_only(store: Store) -> Result<(Reader, Head), Error> {
    open_read_only_with(store, &|_| None)
}

/// [`open_read_only`], for a caller that can tell from the log's notes at which sequence number
/// retention has left the log to start. The record of that could otherwise be in any segment.
pub fn open_read_only_with(
    store: Store,
    retained_from: &dyn Fn(&Reader) -> Option<Seq>,
) -> Result<(Reader, Head), Error> {
    check_log(&store)?;
    let (manifest, head) = read_roots(&store, None)?;
    check_segments(&store, &manifest)?;
    let (identity, check) = (None, StartupCheck::Tail);
    let scan = RecoveryScan { store: &store, identity, manifest: &manifest, head: &head, check };
    let Findings { tip, scans, .. } = scan.run(&mut |_, _| {}, &mut |_| {})?;
    let reader = Reader::new(store, false, View { manifest: Arc::new(manifest), tip });
    scans.iter().for_each(|scanned| scanned.register(&reader));
    check_gaps(&reader, retained_from)?;
    Ok((reader, head))
}

/// Fails as a start with the full check would, and writes nothing.
pub(crate) fn check_as_a_start_would(store: &Store, identity: &Identity) -> Result<(), Error> {
    check_log(store)?;
    let (manifest, head) = read_roots(store, Some(identity))?;
    let unlisted = check_segments(store, &manifest)?;
    leftovers(store, Some(identity), &manifest, &unlisted)?;
    let (identity, check) = (Some(identity), StartupCheck::Full);
    RecoveryScan { store, identity, manifest: &manifest, head: &head, check }
        .run(&mut |_, _| {}, &mut |_| {})?;
    Ok(())
}

fn read_roots(store: &Store, identity: Option<&Identity>) -> Result<(Manifest, Head), Error> {
    let read = |path| store.read_device(path);
    let (manifest_path, head_path) = (store.manifest(), store.head());
    // The head is read first. A manifest that is read later lists the head's segment, even if a
    // running writer changes both in between.
    let head = read(&head_path)?;
    let manifest = Manifest::decode(&manifest_path, &read(&manifest_path)?, identity)?;
    Ok((manifest, Head::decode(&head_path, &head, identity.map(Identity::public_key))?))
}
