//! What all query connections share, and the bound on each.
//!
//! Administrators, users and strangers each have workers and memory of their own. So root always
//! gets an answer, and peers with no right take nothing from those who have one.

use std::sync::{Arc, LazyLock};

use tokio::runtime::{Builder, Runtime};
use tokio::sync::watch;
use tokio::task::JoinHandle;

use super::workers::{WORKERS_PER_USER, Workers};
use crate::access::Grant;
use crate::os::lower_priority;
use crate::shares::{Account, Lease, Pool, Resource, Usage};

const QUERY_MEMORY: Resource = Resource::named("query_memory");
const NICENESS: i32 = 5;
/// What any connection may hold without asking, so that nobody can deny others a common query.
const FREE_BYTES: usize = 16 << 10;
/// Memory is leased in multiples of this, so that a job which grows slowly seldom asks again.
const LEASE_STEP_BYTES: usize = 32 << 10;

/// Runs a turn on threads that do nothing else, so that their low priority delays no commit.
/// Only the holder of a worker may call it, which bounds the threads.
pub(super) fn spawn_worker<T: Send + 'static>(
    turn: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    static POOL: LazyLock<Option<Runtime>> = LazyLock::new(|| {
        let mut pool = Builder::new_current_thread();
        pool.thread_name("read").on_thread_start(|| lower_priority(NICENESS)).build().ok()
    });
    match &*POOL {
        Some(pool) => pool.spawn_blocking(turn),
        None => tokio::task::spawn_blocking(turn),
    }
}

#[derive(Debug)]
pub(crate) struct Resources {
    administrators: Allotment,
    users: Allotment,
    strangers: Allotment,
}

impl Resources {
    pub(crate) fn new(usage: &Arc<Usage>) -> Self {
        let allot = |workers, memory_bytes| Allotment {
            workers,
            memory: Pool::new(QUERY_MEMORY, usage.clone()),
            memory_bytes,
            refused: watch::Sender::new(None),
        };
        Resources {
            administrators: allot(Workers::new(WORKERS_PER_USER, 0), 64 << 20),
            users: allot(Workers::new(2 * WORKERS_PER_USER, 0), 64 << 20),
            // A stranger may still read what it wrote while it had a right.
            strangers: allot(Workers::new(1, 9), 8 << 20),
        }
    }

    pub(super) fn for_grant(&self, grant: &Grant) -> &Allotment {
        match grant {
            _ if grant.is_admin() => &self.administrators,
            _ if grant.is_stranger() => &self.strangers,
            _ => &self.users,
        }
    }
}

/// What one kind of peer shares.
#[derive(Debug)]
pub(super) struct Allotment {
    pub(super) workers: Arc<Workers>,
    memory: Pool,
    memory_bytes: usize,
    /// The last account to be refused memory. Its readers that have stalled then let go of theirs.
    refused: watch::Sender<Option<Account>>,
}

/// The memory that one job holds between its turns: its filter, its results, and unsent output.
#[derive(Debug)]
pub(super) struct Memory<'a> {
    allotment: &'a Allotment,
    account: Account,
    lease: Option<(Lease, usize)>,
}

impl<'a> Memory<'a> {
    pub(super) fn new(allotment: &'a Allotment, account: Account) -> Self {
        Memory { allotment, account, lease: None }
    }

    /// Returns false if there is no room, and this user holds the most.
    pub(super) fn resize(&mut self, held_bytes: usize) -> bool {
        let Allotment { memory, memory_bytes, refused, .. } = self.allotment;
        // An event can be configured to be larger than the pool, and must still be readable.
        let wanted = held_bytes.saturating_sub(FREE_BYTES).min(memory_bytes / 2);
        let wanted = wanted.next_multiple_of(LEASE_STEP_BYTES);
        self.lease.take_if(|(_, bytes)| *bytes != wanted);
        if wanted > 0 && self.lease.is_none() {
            let lease = memory.take(self.account, wanted as u64, *memory_bytes as u64);
            self.lease = lease.map(|lease| (lease, wanted));
            if self.lease.is_none() {
                refused.send_replace(Some(self.account));
            }
        }
        wanted == 0 || self.lease.is_some()
    }

    /// Returns once the memory has gone to a user who holds less.
    pub(super) async fn revoked(&self) {
        match &self.lease {
            Some((lease, _)) => lease.revoked().await,
            None => std::future::pending().await,
        }
    }

    /// Returns once another query of the same user is refused memory while this one holds some.
    pub(super) async fn needed(&self) {
        let mut refused = self.allotment.refused.subscribe();
        while refused.changed().await.is_ok() {
            if self.lease.is_some() && *refused.borrow() == Some(self.account) {
                return;
            }
        }
    }
}
