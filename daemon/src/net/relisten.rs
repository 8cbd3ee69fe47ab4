//! Accepts connections, and makes the socket again if its file is deleted or replaced.

use std::fs::{self, DirBuilder, Metadata};
use std::io;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, chown};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::net::UnixStream;
use tokio::time::{Instant, sleep_until};

use super::listener::{self, SocketFile, file_id};
use crate::health::Health;
use crate::os::{Failure, logging, sys};

const HEALTH_KEY: &str = "socket";
/// Whoever deleted the file gets this long to finish, in case it is deleting the whole folder.
const SETTLE: Duration = Duration::from_millis(200);
/// How often to look while the socket cannot be made, or its folder cannot be watched.
const RETRY: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Listener {
    socket: tokio::net::UnixListener,
    /// Set if the daemon made the file, which is then removed at the stop.
    _file: Option<SocketFile>,
    watch: Option<FileWatch>,
}

impl Listener {
    /// Makes the socket. Call this on the thread whose runtime is to accept from it.
    pub(crate) fn bind(path: &Path) -> Result<Self, Failure> {
        let (socket, file) = listener::bind(path)?;
        let watch = FileWatch::new(path.to_owned(), file_id(path));
        Ok(Listener { socket: listener::register(socket)?, _file: Some(file), watch: Some(watch) })
    }

    /// Takes over the socket that systemd made.
    pub(crate) fn activated(socket: UnixListener) -> Result<Self, Failure> {
        let path = socket.local_addr().ok().and_then(|it| Some(it.as_pathname()?.to_owned()));
        // The file may lie where this process cannot see it, or may have been lost before the start.
        let watch = path.filter(|path| folder_of(path).is_dir()).map(|path| {
            let id = file_id(&path).filter(|_| listener::check_vacant(&path).is_err());
            FileWatch::new(path, id)
        });
        Ok(Listener { watch, ..Listener::unwatched(socket)? })
    }

    /// Takes over a socket whose file is somebody else's concern.
    pub(crate) fn unwatched(socket: UnixListener) -> Result<Self, Failure> {
        Ok(Listener { socket: listener::register(socket)?, _file: None, watch: None })
    }

    pub(crate) async fn accept(&mut self, health: &Health) -> io::Result<UnixStream> {
        while let Some(watch) = &mut self.watch {
            tokio::select! {
                accepted = self.socket.accept() => return Ok(accepted?.0),
                path = watch.lost() => self.listen_again(path, health),
            }
        }
        Ok(self.socket.accept().await?.0)
    }

    fn listen_again(&mut self, path: PathBuf, health: &Health) {
        let restored = self.watch.as_ref().map_or(Ok(()), FileWatch::restore_folder);
        let restored = restored.map_err(|error| Failure::io("make its folder again", error));
        match restored.and_then(|()| Listener::bind(&path)) {
            Ok(listener) => {
                logging::warn(format_args!(
                    "{} was deleted; listening on it again",
                    path.display()
                ));
                health.clear(HEALTH_KEY);
                *self = listener;
            }
            Err(Failure { message, .. }) => health.report(
                HEALTH_KEY,
                format!("no new client can connect, because the socket's file is gone: {message}"),
            ),
        }
    }
}

/// Notices that a path no longer names our socket, without waking while nothing happens.
#[derive(Debug)]
struct FileWatch {
    path: PathBuf,
    id: Option<(u64, u64)>,
    /// The folder as it was when the socket was made.
    folder: Option<Metadata>,
    events: Option<(Inotify, AsyncFd<OwnedFd>)>,
    next_look: Option<Instant>,
}

impl FileWatch {
    fn new(path: PathBuf, id: Option<(u64, u64)>) -> Self {
        let events = watch_folders(folder_of(&path)).ok();
        let folder = fs::metadata(folder_of(&path)).ok();
        FileWatch { path, id, folder, events, next_look: Some(Instant::now()) }
    }

    /// Makes the folder again if it is gone. Its owner, group and mode decide who can connect, so
    /// they must be what they were, whatever the umask.
    fn restore_folder(&self) -> io::Result<()> {
        let folder = folder_of(&self.path);
        let Some(before) = self.folder.as_ref().filter(|_| !folder.exists()) else { return Ok(()) };
        folder.parent().map_or(Ok(()), fs::create_dir_all)?;
        DirBuilder::new().mode(0o700).create(folder)?;
        // Only root may give a folder away, and the others only to a group of their own.
        let _ = chown(folder, None, Some(before.gid()));
        let _ = chown(folder, Some(before.uid()), None);
        fs::set_permissions(folder, before.permissions())
    }

    /// Returns the path when the file is found to be gone, and again after each `RETRY`.
    async fn lost(&mut self) -> PathBuf {
        loop {
            if let (None, Some((inotify, ready))) = (self.next_look, &self.events) {
                let read = ready.async_io(Interest::READABLE, |_| Ok(inotify.read_events()?)).await;
                self.events.take_if(|_| read.is_err());
                self.next_look = Some(Instant::now() + SETTLE);
            }
            sleep_until(self.next_look.unwrap_or_else(Instant::now)).await;
            let is_lost = self.id.is_none() || file_id(&self.path) != self.id;
            self.next_look = (is_lost || self.events.is_none()).then(|| Instant::now() + RETRY);
            if is_lost {
                return self.path.clone();
            }
        }
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

fn watch_folders(folder: &Path) -> io::Result<(Inotify, AsyncFd<OwnedFd>)> {
    let inotify = Inotify::init(InitFlags::IN_NONBLOCK | InitFlags::IN_CLOEXEC)?;
    let moved = AddWatchFlags::IN_MOVE_SELF;
    inotify.add_watch(folder, moved | AddWatchFlags::IN_DELETE | AddWatchFlags::IN_MOVE)?;
    for above in folder.ancestors().skip(1) {
        // A folder that we may not read cannot be watched.
        let _ = inotify.add_watch(above, moved);
    }
    let ready = sys::watch_readable(inotify.as_fd().try_clone_to_owned()?)?;
    Ok((inotify, ready))
}
