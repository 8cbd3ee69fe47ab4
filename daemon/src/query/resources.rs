//! What all query connections share, and the bound on each.

use std::sync::{Arc, LazyLock};

use inkwal_proto::{Problem, Reason};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinHandle;

use crate::os::lower_priority;

/// Each has at most three files open.
const WORKERS: usize = 4;
const NICENESS: i32 = 5;
const LISTINGS: usize = 2;
const UNSENT_BYTES: usize = 32 << 20;
const FILTER_BYTES: usize = 32 << 20;
/// What any connection may hold without asking, so that nobody can deny others a common query.
const FREE_BYTES: usize = 16 << 10;

/// Runs a turn on threads that do nothing else, so that their low priority delays no commit.
pub(super) fn spawn_worker<T: Send + 'static>(
    turn: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    static POOL: LazyLock<Option<Runtime>> = LazyLock::new(|| {
        let mut pool = Builder::new_current_thread();
        pool.max_blocking_threads(WORKERS).thread_name("read");
        pool.on_thread_start(|| lower_priority(NICENESS)).build().ok()
    });
    match &*POOL {
        Some(pool) => pool.spawn_blocking(turn),
        None => tokio::task::spawn_blocking(turn),
    }
}

#[derive(Debug)]
pub(crate) struct Resources {
    pub(super) workers: Semaphore,
    pub(super) listings: Semaphore,
    /// For what a socket did not take of a large event.
    pub(super) unsent: Pool,
    /// Tells readers that have stalled to let go of a listing or of unsent bytes.
    pub(super) crowded: Notify,
    filters: Pool,
}

impl Default for Resources {
    fn default() -> Self {
        Resources {
            workers: Semaphore::new(WORKERS),
            listings: Semaphore::new(LISTINGS),
            unsent: Pool::new(UNSENT_BYTES),
            crowded: Notify::new(),
            filters: Pool::new(FILTER_BYTES),
        }
    }
}

impl Resources {
    pub(super) fn charge_filter(&self, bytes: usize) -> Result<OwnedSemaphorePermit, Problem> {
        let message = "too many large queries are running";
        self.filters.take(bytes).ok_or_else(|| Problem::new(Reason::Unavailable, message))
    }
}

/// An amount of memory.
#[derive(Debug)]
pub(super) struct Pool {
    left: Arc<Semaphore>,
    size_bytes: usize,
}

impl Pool {
    fn new(size_bytes: usize) -> Self {
        Pool { left: Arc::new(Semaphore::new(size_bytes)), size_bytes }
    }

    fn take(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        self.left.clone().try_acquire_many_owned(self.charge(bytes)).ok()
    }

    pub(super) async fn wait_for(&self, bytes: usize) -> Option<OwnedSemaphorePermit> {
        self.left.clone().acquire_many_owned(self.charge(bytes)).await.ok()
    }

    /// More than the whole pool takes the whole pool.
    fn charge(&self, bytes: usize) -> u32 {
        bytes.saturating_sub(FREE_BYTES).min(self.size_bytes) as u32
    }
}
