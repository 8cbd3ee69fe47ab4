//! Noticing that the journal's files are taken away under the daemon, without waking while idle.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::io;
use std::os::fd::AsFd;
use std::sync::Arc;

use inkwal_wal::Error;
use inkwal_wal::raw::BackgroundWriter;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use tokio::io::Interest;

use crate::os::{exit_now, sys};
use crate::state::Daemon;

/// Returns only if the folder cannot be watched. Each commit still checks its own segment then.
pub(super) async fn run(daemon: Arc<Daemon>, background: BackgroundWriter) -> io::Result<()> {
    let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
    let wal = daemon.reader.store().wal();
    let itself = AddWatchFlags::IN_MOVE_SELF | AddWatchFlags::IN_DELETE_SELF;
    inotify.add_watch(&wal, itself | AddWatchFlags::IN_DELETE | AddWatchFlags::IN_MOVE)?;
    for folder in wal.ancestors().skip(1) {
        // One that we may not read cannot be watched.
        let _ = inotify.add_watch(folder, itself);
    }
    let events = sys::watch_readable(inotify.as_fd().try_clone_to_owned()?)?;
    loop {
        let read = events.async_io(Interest::READABLE, |_| Ok(inotify.read_events()?)).await?;
        let names: HashSet<_> = HashSet::from_iter(read.into_iter().filter_map(|event| event.name));
        let (daemon, background) = (daemon.clone(), background.clone());
        tokio::task::spawn_blocking(move || {
            if let Err(lost @ Error::Missing(_)) = background.check_files() {
                exit_now(lost);
            }
            // Retention unlists a segment before it deletes it.
            let view = daemon.reader.view();
            let named = |name: String| names.contains(OsStr::new(&name));
            for segment in view.manifest.sealed.iter().filter(|old| named(old.file_name())) {
                match daemon.reader.open(segment) {
                    Ok(_) => daemon.health.clear(&segment.file_name()),
                    Err(error @ (Error::Missing(_) | Error::Damaged(_))) => {
                        if daemon.reader.view().manifest.sealed.contains(segment) {
                            daemon.health.report(segment.file_name(), error.to_string());
                        }
                    }
                    Err(_) => {}
                }
            }
        })
        .await?;
    }
}
