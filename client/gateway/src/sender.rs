//! Who sent a message, on the kernel's word, in the form in which the daemon is told.

use std::collections::HashMap;
use std::ffi::CString;
use std::fs;
use std::hash::Hash;
use std::sync::Arc;
use std::time::{Duration, Instant};

use inkwal_proto::systemd_unit;
use inkwal_proto::wire::{Attachments, Relayed};
use nix::unistd::{Uid, User, getgrouplist};

use crate::socket::Credentials;

/// For how long what was read about a process or a user is taken to hold.
const FRESH: Duration = Duration::from_secs(1);
const MAX_CACHED: usize = 1024;
/// More would not fit beside an append.
const MAX_GROUPS: usize = 400;

/// What goes with each append of one sender.
pub(crate) type Claim = Arc<Attachments>;

pub(crate) fn claim(relayed: Relayed) -> Claim {
    let mut attachments = Attachments::default();
    attachments.relayed = Some(relayed);
    Arc::new(attachments)
}

/// Describes the senders on one listener.
#[derive(Debug)]
pub(crate) struct Senders {
    transport: &'static str,
    claims: Cache<Credentials, Claim>,
    groups: Cache<u32, Vec<u32>>,
}

impl Senders {
    pub(crate) fn new(transport: &'static str) -> Self {
        Senders { transport, claims: Cache(HashMap::new()), groups: Cache(HashMap::new()) }
    }

    pub(crate) fn claim(&mut self, credentials: Credentials) -> Claim {
        self.claims.get(credentials, || {
            let Credentials { pid, uid, gid } = credentials;
            let mut relayed = Relayed::over(self.transport);
            (relayed.uid, relayed.gid, relayed.pid) = (Some(uid), Some(gid), pid);
            // A sender such as `logger` has often exited by now, so /proc alone would not do.
            relayed.groups = self.groups.get(uid, || listed_groups(uid).unwrap_or_default());
            if let Some(pid) = pid {
                describe_process(pid, uid, &mut relayed);
            }
            relayed.groups.sort_unstable();
            relayed.groups.dedup();
            relayed.groups.truncate(MAX_GROUPS);
            claim(relayed)
        })
    }
}

/// The user's groups in the system's database.
fn listed_groups(uid: u32) -> Option<Vec<u32>> {
    let user = User::from_uid(Uid::from_raw(uid)).ok()??;
    let groups = getgrouplist(&CString::new(user.name).ok()?, user.gid).ok()?;
    Some(groups.into_iter().map(u32::from).collect())
}

/// Adds what /proc says, unless the pid has meanwhile passed to a process of another user.
fn describe_process(pid: u32, uid: u32, relayed: &mut Relayed) {
    let file = |name| {
        let bytes = fs::read(format!("/proc/{pid}/{name}")).unwrap_or_default();
        String::from_utf8_lossy(&bytes).into_owned()
    };
    let (command, cgroups, status) = (file("comm"), file("cgroup"), file("status"));
    let ids = |label: &str| {
        let line = status.lines().find_map(|line| line.strip_prefix(label)).unwrap_or_default();
        line.split_whitespace().filter_map(|id| id.parse::<u32>().ok())
    };
    if ids("Uid:").any(|id| id == uid) {
        relayed.command = command.strip_suffix('\n').map(str::to_owned);
        relayed.unit = systemd_unit(&cgroups).map(str::to_owned);
        relayed.groups.extend(ids("Groups:"));
    }
}

#[derive(Debug)]
struct Cache<K, V>(HashMap<K, (Instant, V)>);

impl<K: Eq + Hash, V: Clone> Cache<K, V> {
    fn get(&mut self, key: K, make: impl FnOnce() -> V) -> V {
        if let Some((_, value)) = self.0.get(&key).filter(|(made, _)| made.elapsed() < FRESH) {
            return value.clone();
        }
        if self.0.len() >= MAX_CACHED {
            self.0.clear();
        }
        let value = make();
        self.0.insert(key, (Instant::now(), value.clone()));
        value
    }
}
