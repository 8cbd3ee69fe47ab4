//! What the kernel and /proc say about a process, in the form that is stored with its events.

use std::fs;
use std::os::fd::{AsFd, BorrowedFd};

use inkwal_proto::systemd_unit;
use inkwal_wal::raw::Sender;
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{getsockopt, sockopt};

use super::hostname::{self, hostname};

/// The sender of the events that arrive on `socket`. A peer in another pid namespace has no pid.
pub(crate) fn peer_sender(socket: BorrowedFd<'_>, uid: u32, gid: u32, pid: Option<u32>) -> Sender {
    let process = pid.map(Process::read).filter(|process| process.is_the_peer(socket, uid));
    sender(uid, gid, pid, process)
}

/// The sender of the daemon's own records.
pub(crate) fn own_sender() -> Sender {
    let (uid, gid, pid) = (nix::unistd::geteuid(), nix::unistd::getegid(), std::process::id());
    sender(uid.as_raw(), gid.as_raw(), Some(pid), Some(Process::read(pid)))
}

fn sender(uid: u32, gid: u32, pid: Option<u32>, process: Option<Process>) -> Sender {
    let number = |number: u32| number.to_string().into_bytes();
    let (command, unit) = process.map_or((None, None), |process| (process.command, process.unit));
    let fields = [
        ("_UID", Some(number(uid))),
        ("_GID", Some(number(gid))),
        ("_PID", pid.map(number)),
        ("_COMM", command),
        ("_SYSTEMD_UNIT", unit.map(String::into_bytes)),
        (hostname::FIELD, hostname()),
    ];
    Sender::new(fields.into_iter().filter_map(|(name, value)| Some((name, value?))))
}

struct Process {
    pid: u32,
    command: Option<Vec<u8>>,
    unit: Option<String>,
}

impl Process {
    fn read(pid: u32) -> Self {
        let file = |name| fs::read(format!("/proc/{pid}/{name}")).ok();
        let command = file("comm").and_then(|text| Some(text.strip_suffix(b"\n")?.to_vec()));
        let cgroups = file("cgroup").unwrap_or_default();
        Process {
            pid,
            command,
            unit: systemd_unit(&String::from_utf8_lossy(&cgroups)).map(str::to_owned),
        }
    }

    /// Whether what was read is about the peer, and not about a later process with its pid.
    fn is_the_peer(&self, socket: BorrowedFd<'_>, uid: u32) -> bool {
        match getsockopt(&socket, sockopt::PeerPidfd) {
            Ok(pidfd) => {
                let mut exited = [PollFd::new(pidfd.as_fd(), PollFlags::POLLIN)];
                poll(&mut exited, PollTimeout::ZERO) == Ok(0)
            }
            // Before Linux 6.5, all that can be told is that it runs as the same user.
            Err(Errno::ENOPROTOOPT) => {
                let status = fs::read(format!("/proc/{}/status", self.pid)).unwrap_or_default();
                let status = String::from_utf8_lossy(&status);
                let uids = status.lines().find_map(|line| line.strip_prefix("Uid:"));
                uids.is_some_and(|uids| uids.split_whitespace().any(|id| id.parse() == Ok(uid)))
            }
            Err(_) => false,
        }
    }
}
