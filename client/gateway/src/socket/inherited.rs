//! The sockets that systemd holds for the gateway: listeners, and connections from an earlier run.

use std::io;
use std::os::fd::{BorrowedFd, FromRawFd};

use sd_notify::NotifyState;
use socket2::{SockAddr, Socket, Type};

/// The inherited sockets that nothing has claimed yet.
#[derive(Debug)]
pub(crate) struct Inherited(Vec<Socket>);

impl Inherited {
    /// Call it once, before any file is opened.
    #[allow(unsafe_code)]
    pub(crate) fn from_systemd() -> io::Result<Self> {
        // SAFETY: systemd opened these for this very process, which has given them no other owner.
        let adopt = |fd| unsafe { Socket::from_raw_fd(fd) };
        Ok(Inherited(sd_notify::listen_fds()?.map(adopt).collect()))
    }

    pub(super) fn take_listener(&mut self, address: &SockAddr, kind: Type) -> Option<Socket> {
        let is_wanted = |socket: &mut Socket| {
            is_at(socket, address) && !is_connection(socket) && socket.r#type().ok() == Some(kind)
        };
        self.0.extract_if(.., is_wanted).next()
    }

    pub(super) fn take_connections(&mut self, address: &SockAddr) -> Vec<Socket> {
        self.0.extract_if(.., |socket| is_at(socket, address) && is_connection(socket)).collect()
    }

    /// Where systemd listens although no listener has claimed the socket.
    pub(crate) fn unclaimed(&self) -> Option<String> {
        let address = self.0.iter().find(|socket| !is_connection(socket))?.local_addr().ok()?;
        let path = address.as_pathname().map(|path| path.display().to_string());
        Some(path.or(address.as_socket().map(|address| address.to_string())).unwrap_or_default())
    }
}

fn is_at(socket: &Socket, address: &SockAddr) -> bool {
    let parts = |at: &SockAddr| (at.as_pathname().map(ToOwned::to_owned), at.as_socket());
    socket.local_addr().is_ok_and(|own| parts(&own) == parts(address))
}

fn is_connection(socket: &Socket) -> bool {
    socket.r#type().ok() == Some(Type::STREAM) && socket.is_listener().ok() == Some(false)
}

/// Asks systemd to hold a connection open across a restart of the gateway, since a unit whose
/// standard output it is cannot connect again. systemd lets go when the other end is closed.
pub(crate) fn keep_in_systemd(connection: BorrowedFd<'_>) {
    // Without systemd, or if its store is full, the connection ends with this process.
    let _ = sd_notify::notify_with_fds(&[NotifyState::FdStore], &[connection]);
}
