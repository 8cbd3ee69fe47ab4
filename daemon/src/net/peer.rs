//! Who is at the other end of a connection, on the kernel's word.

use std::io;
use std::os::fd::BorrowedFd;

use inkwal_wal::raw::Sender;
use nix::sys::socket::{getsockopt, sockopt};

use crate::access::Grant;
use crate::config::Config;
use crate::os::{peer_sender, sys};

#[derive(Debug, Clone)]
pub(crate) struct Peer {
    pub(crate) uid: u32,
    /// Its primary and supplementary groups.
    pub(crate) groups: Vec<u32>,
    /// What is stored with its events.
    pub(crate) sender: Sender,
}

impl Peer {
    /// Call it before the welcome, for which a client waits: then even a process that exits right
    /// after its append is still there to be named.
    pub(crate) fn of(socket: BorrowedFd<'_>) -> io::Result<Self> {
        let credentials = getsockopt(&socket, sockopt::PeerCredentials)?;
        let (uid, gid, pid) = (credentials.uid(), credentials.gid(), credentials.pid());
        let groups = groups_of(socket, gid)?;
        let pid = u32::try_from(pid).ok().filter(|pid| *pid > 0);
        Ok(Peer { uid, groups, sender: peer_sender(socket, uid, gid, pid) })
    }

    /// What the access rules allow whoever is at the other end of `socket`. This reads nothing
    /// from /proc, so a connection that is turned away costs little.
    pub(crate) fn grant_at(socket: BorrowedFd<'_>, config: &Config) -> io::Result<Grant> {
        let credentials = getsockopt(&socket, sockopt::PeerCredentials)?;
        Ok(config.access.grant(credentials.uid(), &groups_of(socket, credentials.gid())?))
    }

    /// What the access rules allow this peer.
    pub(crate) fn grant(&self, config: &Config) -> Grant {
        config.access.grant(self.uid, &self.groups)
    }
}

fn groups_of(socket: BorrowedFd<'_>, primary: u32) -> io::Result<Vec<u32>> {
    let mut groups = sys::peer_groups(socket)?;
    groups.push(primary);
    Ok(groups)
}
