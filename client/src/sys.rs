//! The system calls that the standard library has no form of.
#![allow(unsafe_code)]

use std::io::{self, ErrorKind};
use std::mem::{ManuallyDrop, MaybeUninit};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::{ffi::OsStrExt, net::UnixStream};
use std::path::Path;
use std::sync::Once;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

/// The longest path that a socket's address holds.
pub(crate) const MAX_PATH_BYTES: usize = 107;

fn checked<T: TryInto<usize>>(result: T) -> io::Result<usize> {
    result.try_into().map_err(|_| io::Error::last_os_error())
}

/// Opens a non-blocking connection. The standard connect waits without end on a full backlog.
/// A path that starts with a zero byte names a socket in the abstract namespace.
pub(crate) fn connect(path: &Path) -> io::Result<UnixStream> {
    let mut address = libc::sockaddr_un { sun_family: libc::AF_UNIX as _, sun_path: [0; 108] };
    let name = path.as_os_str().as_bytes();
    if name.is_empty() || name.len() > MAX_PATH_BYTES || name[1..].contains(&0) {
        return Err(io::Error::new(ErrorKind::InvalidInput, "a socket's path has 1 to 107 bytes"));
    }
    address.sun_path.iter_mut().zip(name).for_each(|(slot, byte)| *slot = *byte as _);

    let kind = libc::SOCK_STREAM | libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
    // SAFETY: the call takes no pointer.
    let fd = unsafe { libc::socket(libc::AF_UNIX, kind, 0) };
    checked(fd)?;
    // SAFETY: the descriptor is open, and nothing else owns it.
    let socket = unsafe { OwnedFd::from_raw_fd(fd) };
    // Every byte within the length is part of an abstract name, so the length must be exact.
    let len = std::mem::offset_of!(libc::sockaddr_un, sun_path) + name.len();
    // SAFETY: the pointer and the length describe the start of `address`, which outlives the call.
    checked(unsafe { libc::connect(fd, (&raw const address).cast(), len as _) })?;
    Ok(socket.into())
}

/// Writes without raising SIGPIPE, which the host program may not ignore.
pub(crate) fn send(socket: BorrowedFd<'_>, bytes: &[u8]) -> io::Result<usize> {
    let fd = socket.as_raw_fd();
    // SAFETY: the pointer and the length describe `bytes`.
    checked(unsafe { libc::send(fd, bytes.as_ptr().cast(), bytes.len(), libc::MSG_NOSIGNAL) })
}

/// Waits until a descriptor is readable, or writable if its flag is set, and says which are.
/// A signal ends the wait with none ready.
pub(crate) fn poll<const N: usize>(
    watched: [(Option<BorrowedFd<'_>>, bool); N],
    timeout: Option<Duration>,
) -> [bool; N] {
    let mut fds = watched.map(|(fd, write)| libc::pollfd {
        fd: fd.map_or(-1, |fd| fd.as_raw_fd()),
        events: libc::POLLIN | if write { libc::POLLOUT } else { 0 },
        revents: 0,
    });
    // Rounded up, or the last millisecond would be spent spinning.
    let timeout_ms = timeout.map_or(-1, |timeout| {
        timeout.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(libc::c_int::MAX)
    });
    // SAFETY: the pointer and the count describe `fds`.
    unsafe { libc::poll(fds.as_mut_ptr(), N as _, timeout_ms) };
    fds.map(|fd| fd.revents != 0)
}

/// Sixteen bytes from the kernel's generator.
pub(crate) fn random_id() -> io::Result<[u8; 16]> {
    let mut id = [0; 16];
    loop {
        // SAFETY: the pointer and the length describe `id`.
        match checked(unsafe { libc::getrandom(id.as_mut_ptr().cast(), id.len(), 0) }) {
            Ok(len) if len == id.len() => return Ok(id),
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
    }
}

/// The user that the kernel names to the daemon.
pub(crate) fn user_id() -> u32 {
    // SAFETY: the call takes nothing and cannot fail.
    unsafe { libc::geteuid() }
}

/// The group that the kernel names to the daemon.
pub(crate) fn group_id() -> u32 {
    // SAFETY: the call takes nothing and cannot fail.
    unsafe { libc::getegid() }
}

/// Owns a socket, and lets go of it safely in a forked child.
///
/// A child that turns into a daemon closes all its descriptors, so the socket's number may by then
/// stand for another file. And dropping a tokio socket there would take it out of the epoll set
/// that the child shares with its parent.
#[derive(Debug)]
pub(crate) struct ForkSafe<S> {
    socket: ManuallyDrop<S>,
    fd: RawFd,
    file_id: Option<(libc::dev_t, libc::ino_t)>,
    fork_count: usize,
}

impl<S: AsRawFd> ForkSafe<S> {
    pub(crate) fn new(socket: S) -> Self {
        let fd = socket.as_raw_fd();
        ForkSafe {
            socket: ManuallyDrop::new(socket),
            fd,
            file_id: file_id(fd),
            fork_count: fork_count(),
        }
    }
}

impl<S> ForkSafe<S> {
    /// The socket, unless it belongs to the parent process.
    #[inline]
    pub(crate) fn get(&self) -> Option<&S> {
        (self.fork_count == fork_count()).then_some(&self.socket)
    }
}

impl<S> Drop for ForkSafe<S> {
    fn drop(&mut self) {
        if self.get().is_some() {
            // SAFETY: nothing uses the socket after this.
            unsafe { ManuallyDrop::drop(&mut self.socket) };
        } else if self.file_id.is_some() && self.file_id == file_id(self.fd) {
            // SAFETY: the descriptor is still our socket, whose own destructor never runs.
            unsafe { libc::close(self.fd) };
        }
    }
}

fn file_id(fd: RawFd) -> Option<(libc::dev_t, libc::ino_t)> {
    let mut status = MaybeUninit::uninit();
    // SAFETY: the pointer has room for the result, and a descriptor that is closed is only an error.
    checked(unsafe { libc::fstat(fd, status.as_mut_ptr()) }).ok()?;
    // SAFETY: the call succeeded, so it has filled `status`.
    let status = unsafe { status.assume_init() };
    Some((status.st_dev, status.st_ino))
}

/// A number that differs in a forked child. Unlike the process id it costs no system call.
#[inline]
pub(crate) fn fork_count() -> usize {
    static FORKS: AtomicUsize = AtomicUsize::new(0);
    static WATCH: Once = Once::new();
    extern "C" fn in_child() {
        FORKS.fetch_add(1, Ordering::Relaxed);
    }
    WATCH.call_once(|| {
        // SAFETY: the handler only changes an atomic, which is allowed just after a fork.
        unsafe { libc::pthread_atfork(None, None, Some(in_child)) };
    });
    FORKS.load(Ordering::Relaxed)
}
