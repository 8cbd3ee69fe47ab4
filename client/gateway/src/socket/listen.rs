//! Opens a listener's socket, or takes it over from systemd.

use std::fmt;
use std::fs::{self, Permissions};
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};

use nix::sys::stat::{self, umask};
use socket2::{SockAddr, Socket, Type};

use super::inherited::Inherited;
use crate::config::Mode;
use crate::failure::Failure;

const BACKLOG: i32 = 1024;

#[derive(Debug, Clone)]
pub(crate) enum Address {
    Unix(PathBuf),
    Tcp(SocketAddr),
}

impl Address {
    /// `HOST:PORT` is TCP, and anything else a path.
    pub(crate) fn parse(text: &str) -> Result<Self, Failure> {
        if text.contains('/') || !text.contains(':') {
            return Ok(Address::Unix(text.into()));
        }
        let found = text.to_socket_addrs().map(|all| all.min_by_key(SocketAddr::is_ipv6));
        found.ok().flatten().map(Address::Tcp).ok_or_else(|| {
            Failure::configuration(format!(
                "{text:?} is no address to listen on. Write a path, or an address such as 127.0.0.1:4318."
            ))
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Address::Unix(path) => path.display().fmt(f),
            Address::Tcp(address) => address.fmt(f),
        }
    }
}

#[derive(Debug)]
pub(crate) struct Listening {
    pub(crate) socket: Socket,
    /// Where it listens, with the port that was chosen if it was given as 0.
    pub(crate) address: Address,
    /// Whether systemd holds the socket, and so what waits in it, for the next gateway.
    pub(crate) outlives_us: bool,
    /// Connections that an earlier gateway had accepted on it.
    pub(crate) connections: Vec<Socket>,
}

/// The socket is non-blocking. Its file stays when the gateway stops, so that
/// `StandardOutput=file:` fails then, and does not put a regular file in its place.
pub(crate) fn listen(
    address: Address,
    kind: Type,
    mode: Mode,
    inherited: &mut Inherited,
) -> Result<Listening, Failure> {
    let mut open = || {
        let wanted = match &address {
            Address::Unix(path) => SockAddr::unix(path)?,
            Address::Tcp(address) => SockAddr::from(*address),
        };
        let from_systemd = inherited.take_listener(&wanted, kind);
        let outlives_us = from_systemd.is_some();
        let socket = from_systemd.map_or_else(|| bind(&wanted, kind, mode), Ok)?;
        socket.set_nonblocking(true)?;
        if wanted.is_unix() {
            socket.set_passcred(true)?;
        }
        let address = socket.local_addr()?.as_socket().map_or(address.clone(), Address::Tcp);
        let connections = inherited.take_connections(&wanted);
        Ok(Listening { socket, address, outlives_us, connections })
    };
    open().map_err(|error| Failure::io(format!("listen on {address}"), error))
}

fn bind(address: &SockAddr, kind: Type, mode: Mode) -> io::Result<Socket> {
    let socket = Socket::new(address.domain(), kind, None)?;
    if let Some(path) = address.as_pathname() {
        remove_stale(path, address, kind)?;
        // Before the file is there, or a first datagram could come without its sender.
        socket.set_passcred(true)?;
        let mask = umask(stat::Mode::from_bits_truncate(!mode.0 & 0o777));
        let bound = socket.bind(address);
        umask(mask);
        bound?;
        // A default ACL on the folder overrides the mask.
        fs::set_permissions(path, Permissions::from_mode(mode.0))?;
    } else {
        socket.set_reuse_address(true)?;
        socket.bind(address)?;
    }
    if kind == Type::STREAM {
        socket.listen(BACKLOG)?;
    }
    Ok(socket)
}

/// Removes a socket file on which nothing listens, and fails if anything else is there.
fn remove_stale(path: &Path, address: &SockAddr, kind: Type) -> io::Result<()> {
    let Ok(found) = fs::symlink_metadata(path) else {
        return path.parent().map_or(Ok(()), fs::create_dir_all);
    };
    if !found.file_type().is_socket() {
        return Err(io::Error::new(ErrorKind::InvalidInput, "it exists and is not a socket"));
    }
    let probe = Socket::new(address.domain(), kind.nonblocking(), None)?;
    match probe.connect(address) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path),
        Err(error) if error.kind() == ErrorKind::PermissionDenied => Err(error),
        _ => Err(io::Error::other("another program listens there")),
    }
}
