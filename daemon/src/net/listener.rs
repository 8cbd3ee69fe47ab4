//! The listening socket: systemd's, or our own.

use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, UnixAddr, connect, socket};
use nix::sys::stat::{Mode, umask};

use crate::os::{Exit, Failure, sys};

/// The socket that systemd holds for us, if it does.
pub(crate) fn activated() -> Result<Option<UnixListener>, Failure> {
    let failed = |error| Failure::io("take the socket from systemd", error);
    let mut sockets = sys::activated_sockets().map_err(failed)?.into_iter();
    match (sockets.next().map(UnixListener::from), sockets.next()) {
        (Some(listener), None) => listener.local_addr().map_err(failed).and(Ok(Some(listener))),
        (None, _) => Ok(None),
        _ => Err(Failure::new(
            Exit::Configuration,
            "systemd passed several sockets, and inkwald takes one",
        )),
    }
}

/// Fails unless `path` is free, or a socket that nobody listens on.
pub(crate) fn check_vacant(path: &Path) -> Result<(), Failure> {
    let refuse = |exit, why| Err(Failure::new(exit, format!("{} {why}", path.display())));
    let Ok(address) = UnixAddr::new(path) else {
        return refuse(
            Exit::Configuration,
            "is too long a path for a socket; choose another with --socket",
        );
    };
    match fs::symlink_metadata(path) {
        Err(_) => return Ok(()),
        Ok(found) if found.file_type().is_socket() => {}
        Ok(_) => return refuse(Exit::Configuration, "exists and is not a socket"),
    }
    // Without blocking, since a daemon that hangs may have a full backlog.
    let probe = socket(AddressFamily::Unix, SockType::Stream, SockFlag::SOCK_NONBLOCK, None);
    match probe.and_then(|probe| connect(probe.as_raw_fd(), &address)) {
        Err(Errno::ECONNREFUSED | Errno::ENOENT) => Ok(()),
        Ok(()) | Err(Errno::EAGAIN) => refuse(Exit::Other, "is in use by another daemon"),
        Err(error) => Err(Failure::io(format!("try {}", path.display()), error)),
    }
}

/// A socket file that is removed when this is dropped.
#[derive(Debug)]
pub(super) struct SocketFile {
    path: PathBuf,
    id: Option<(u64, u64)>,
}

/// The device and the inode that a path names now.
pub(super) fn file_id(path: &Path) -> Option<(u64, u64)> {
    fs::metadata(path).ok().map(|found| (found.dev(), found.ino()))
}

pub(super) fn bind(path: &Path) -> Result<(UnixListener, SocketFile), Failure> {
    check_vacant(path)?;
    let listen = || -> io::Result<_> {
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        match fs::remove_file(path) {
            Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
            _ => {}
        }
        // Anyone may connect, and what they may then do is for the access rules to say. That must
        // hold from the file's first moment: a client that is denied gives up on its resends.
        // Other threads share the mask, but every file that they create has an explicit mode.
        let mask = umask(Mode::empty());
        let bound = UnixListener::bind(path);
        umask(mask);
        let listener = bound?;
        // A default ACL on the folder can have narrowed it all the same.
        fs::set_permissions(path, Permissions::from_mode(0o666))?;
        Ok((listener, SocketFile { path: path.to_owned(), id: file_id(path) }))
    };
    listen().map_err(|error| Failure::io(format!("listen on {}", path.display()), error))
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if file_id(&self.path) == self.id {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Hands the listener to the runtime of the calling thread.
pub(super) fn register(listener: UnixListener) -> Result<tokio::net::UnixListener, Failure> {
    let registered =
        listener.set_nonblocking(true).and_then(|()| tokio::net::UnixListener::from_std(listener));
    registered.map_err(|error| Failure::io("listen", error))
}
