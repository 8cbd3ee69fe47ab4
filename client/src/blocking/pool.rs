//! The connections that a client keeps between appends.

use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread;
use std::time::{Duration, Instant};

use crate::protocol::Producer;
use crate::sys;

/// If more threads than this append at once, some of them may have to reconnect.
const MAX_IDLE: usize = 64;
/// A spare connection is closed after one to two of these periods without use.
const IDLE_PERIOD: Duration = Duration::from_secs(2);

/// The daemon allows each user only so many connections, so what a burst of threads opened is given
/// back. The last connection stays open: a program that has since entered a sandbox may not be able
/// to connect again.
#[derive(Debug)]
pub(super) struct Pool {
    idle: Mutex<Idle>,
    /// Tells which process last used `idle`.
    fork_count: AtomicUsize,
}

#[derive(Debug, Default)]
struct Idle {
    /// Each producer with the time of its last use, oldest first.
    producers: Vec<(Producer<UnixStream>, Instant)>,
    has_trimmer: bool,
}

impl Pool {
    pub(super) fn new() -> Arc<Self> {
        Arc::new(Pool { idle: Mutex::default(), fork_count: sys::fork_count().into() })
    }

    pub(super) fn take(&self) -> Option<Producer<UnixStream>> {
        Some(self.lock()?.producers.pop()?.0)
    }

    pub(super) fn put(self: &Arc<Self>, producer: Producer<UnixStream>) {
        let Some(mut idle) = self.lock() else { return };
        // Only appends from several threads leave a spare, so a program with one thread keeps one.
        if !idle.producers.is_empty() && !idle.has_trimmer {
            let (pool, builder) = (Arc::downgrade(self), thread::Builder::new());
            idle.has_trimmer =
                builder.name("inkwal-idle".into()).spawn(move || trim(&pool)).is_ok();
        }
        let capacity = if idle.has_trimmer { MAX_IDLE } else { 1 };
        if idle.producers.len() < capacity {
            idle.producers.push((producer, Instant::now()));
        }
    }

    /// A forked child has none of its parent's other threads, and one of them may have held the
    /// lock. Such a child gets `None`, and connects for each append.
    fn lock(&self) -> Option<MutexGuard<'_, Idle>> {
        if self.fork_count.load(Ordering::Acquire) == sys::fork_count() {
            return Some(self.idle.lock().unwrap_or_else(PoisonError::into_inner));
        }
        let mut idle = self.idle.try_lock().ok()?;
        *idle = Idle::default();
        self.fork_count.store(sys::fork_count(), Ordering::Release);
        Some(idle)
    }
}

/// Closes the spare connections as they fall idle, and returns when there are none.
fn trim(pool: &Weak<Pool>) {
    loop {
        thread::sleep(IDLE_PERIOD);
        let Some(pool) = pool.upgrade() else { return };
        let Some(mut idle) = pool.lock() else { return };
        let spares = &idle.producers[..idle.producers.len().saturating_sub(1)];
        let unused = spares.partition_point(|(_, used)| used.elapsed() >= IDLE_PERIOD);
        idle.producers.drain(..unused);
        if idle.producers.len() <= 1 {
            idle.has_trimmer = false;
            return;
        }
    }
}
