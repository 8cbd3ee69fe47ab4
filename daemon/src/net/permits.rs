//! The limits on connections.

use std::sync::Arc;

use inkwal_proto::{Problem, Reason};
use nix::sys::resource::{Resource as Rlimit, getrlimit, setrlimit};

use crate::access::is_admin_account;
use crate::config::Config;
use crate::shares::{Account, Lease, Pool, Resource, Usage};

/// File descriptors that connections may not take, so that the log can always open its files.
const SPARE_FILES: u64 = 288;
/// Root and the daemon's user have this many places beyond every limit.
const SPARE_CONNECTIONS: u64 = 16;

/// Raises the limit on open files as far as it goes. Where that is not allowed, it stays.
pub(crate) fn raise_file_limit() {
    if let Ok((_, hard)) = getrlimit(Rlimit::RLIMIT_NOFILE) {
        let _ = setrlimit(Rlimit::RLIMIT_NOFILE, hard, hard);
    }
}

/// One connection's place, until this is dropped.
#[derive(Debug)]
pub(crate) struct ConnectionPermit {
    pub(crate) lease: Lease,
    /// Set if the place is a spare one, which is only for the status and administration. Any other
    /// use of the connection gets this refusal.
    pub(crate) refusal: Option<Problem>,
}

#[derive(Debug)]
pub(crate) struct ConnectionLimiter {
    usage: Arc<Usage>,
    connections: Pool,
    spares: Pool,
}

impl ConnectionLimiter {
    pub(crate) fn new(usage: Arc<Usage>) -> Self {
        let pool = |resource| Pool::new(resource, usage.clone());
        let (connections, spares) =
            (pool(Resource::CONNECTIONS), pool(Resource::SPARE_CONNECTIONS));
        ConnectionLimiter { usage, connections, spares }
    }

    pub(crate) fn take(
        &self,
        account: Account,
        config: &Config,
    ) -> Result<ConnectionPermit, Problem> {
        match self.take_ordinary(account, config) {
            Ok(lease) => Ok(ConnectionPermit { lease, refusal: None }),
            Err(refusal) if is_admin_account(account) => {
                let lease = self.spares.take(account, 1, SPARE_CONNECTIONS);
                let lease = lease.ok_or_else(|| refusal.clone())?;
                Ok(ConnectionPermit { lease, refusal: Some(refusal) })
            }
            Err(refusal) => Err(refusal),
        }
    }

    /// Finds a place for one more connection. When every place is taken, the account with the
    /// most connections loses its newest one, and its client connects again.
    fn take_ordinary(&self, account: Account, config: &Config) -> Result<Lease, Problem> {
        let each = u64::from(config.max_connections_per_uid);
        if self.connections.held_by(account) >= each {
            self.usage.refuse(account, Resource::CONNECTIONS);
            return Err(refusal("max_connections_per_uid", each));
        }
        let files = getrlimit(Rlimit::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft);
        let by_files = (files - SPARE_FILES.min(files / 2), "what the limit on open files allows");
        let (capacity, name) = by_files.min((config.max_connections.into(), "max_connections"));
        self.connections.take(account, 1, capacity).ok_or_else(|| refusal(name, capacity))
    }
}

fn refusal(name: &str, limit: u64) -> Problem {
    Problem::new(Reason::Unavailable, format!("another connection would be past {name} ({limit})"))
}
