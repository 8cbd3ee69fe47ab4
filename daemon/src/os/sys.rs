//! The system calls that have no safe form.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// The sockets that systemd passed in. Call it once, before any file is opened.
pub(crate) fn activated_sockets() -> io::Result<Vec<OwnedFd>> {
    // SAFETY: systemd opened these for this very process, which has given them no other owner.
    Ok(sd_notify::listen_fds()?.map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }).collect())
}

/// Has tokio watch a descriptor for reading only.
pub(crate) fn watch_readable<T>(owner: T) -> io::Result<AsyncFd<T>>
where
    T: AsRawFd + Into<OwnedFd>,
{
    // SAFETY: it owns its descriptor, and our callers only ever borrow it immutably.
    Ok(unsafe { AsyncFd::register_with_interest(owner, Interest::READABLE) }?)
}

/// Whether the file's file system has no blocks to map it to, as one in memory has not.
pub(crate) fn has_no_extents(file: BorrowedFd<'_>) -> bool {
    const FS_IOC_FIEMAP: libc::Ioctl = libc::_IOWR::<[u64; 4]>(b'f' as u32, 11);
    // A `struct fiemap` that asks about the first byte and has room for no extent.
    let mut request = [0u64, 1, 0, 0];
    // SAFETY: with an extent count of 0, the kernel touches only the 32 bytes of the request.
    let result = unsafe { libc::ioctl(file.as_raw_fd(), FS_IOC_FIEMAP, request.as_mut_ptr()) };
    result != 0 && io::Error::last_os_error().raw_os_error() == Some(libc::EOPNOTSUPP)
}

/// The supplementary groups that the peer had when it connected.
pub(crate) fn peer_groups(socket: BorrowedFd<'_>) -> io::Result<Vec<u32>> {
    let mut groups = vec![0u32; 32];
    loop {
        let mut len = size_of_val(groups.as_slice()) as libc::socklen_t;
        let (fd, buffer) = (socket.as_raw_fd(), groups.as_mut_ptr().cast());
        // SAFETY: the kernel writes at most `len` bytes, which is the size of the buffer.
        let result = unsafe {
            libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_PEERGROUPS, buffer, &mut len)
        };
        let error = (result != 0).then(io::Error::last_os_error);
        groups.resize(len as usize / size_of::<u32>(), 0);
        match error {
            None => return Ok(groups),
            Some(error) if error.raw_os_error() == Some(libc::ERANGE) => {}
            Some(error) => return Err(error),
        }
    }
}
