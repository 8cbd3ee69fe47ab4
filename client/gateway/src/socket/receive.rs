//! Reads from a Unix socket that has `SO_PASSCRED` set, with which the kernel names the writer.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd};

use nix::libc::{SCM_CREDENTIALS, cmsghdr, ucred};
use nix::sys::socket::{MsgFlags, cmsg_space, recvmsg};

/// The user and group that the kernel shows when it has none to show.
const NOBODY: u32 = 65534;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Credentials {
    /// A process in a pid namespace that we cannot see has none.
    pub(crate) pid: Option<u32>,
    pub(crate) uid: u32,
    pub(crate) gid: u32,
}

/// Reads one datagram, or bytes of a stream that one process wrote.
pub(crate) fn receive(socket: impl AsFd, buffer: &mut [u8]) -> io::Result<(usize, Credentials)> {
    // With room for the credentials alone, the kernel closes any descriptors that were sent along.
    // nix then refuses to decode what is there, so that is done here.
    #[repr(align(8))]
    struct Control([u8; cmsg_space::<ucred>()]);
    let mut control = Control([0; _]);
    let (fd, mut parts) = (socket.as_fd().as_raw_fd(), [IoSliceMut::new(buffer)]);
    let length = recvmsg::<()>(fd, &mut parts, Some(&mut control.0), MsgFlags::MSG_DONTWAIT)?.bytes;

    // The header ends with the message's type. The pid, the uid and the gid follow it.
    let (words, _) = control.0[size_of::<cmsghdr>() - 4..].as_chunks();
    let [kind, pid, uid, gid] = std::array::from_fn(|at| u32::from_ne_bytes(words[at]));
    let credentials = match kind == SCM_CREDENTIALS as u32 {
        true => Credentials { pid: Some(pid).filter(|pid| *pid > 0), uid, gid },
        false => Credentials { pid: None, uid: NOBODY, gid: NOBODY },
    };
    Ok((length, credentials))
}
