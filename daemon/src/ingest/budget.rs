//! The bound on the memory that requests take.
//!
//! Only bytes that have arrived are charged, so announcing a large frame claims nothing. A user may
//! take more from the pool only while it holds less than is free. Past that, one connection at a
//! time may overdraw the pool to finish its frame. Without the overdraft, half-read frames could
//! fill the pool and all wait for each other. Users get the overdraft in rotation.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use tokio::sync::{Mutex, Notify, OwnedMutexGuard};

use super::share::Share;
use crate::shares::may_grow;

#[derive(Debug, Default)]
pub(super) struct Budget {
    pool_bytes: Cell<usize>,
    used_bytes: Cell<usize>,
    overdraft: Arc<Mutex<()>>,
    /// How many users are waiting for memory.
    waiting: Cell<usize>,
    eased: Notify,
}

impl Budget {
    /// The pool and one overdrawn frame together make `total_bytes`.
    pub(super) fn resize(&self, total_bytes: usize, frame_bytes: usize) {
        self.pool_bytes.set(total_bytes.saturating_sub(frame_bytes).max(total_bytes / 4));
    }
}

/// Counts one user among those who wait for memory, until it is dropped.
struct Waiting<'a>(&'a Cell<usize>);

impl<'a> Waiting<'a> {
    fn new(count: &'a Cell<usize>) -> Self {
        count.update(|count| count + 1);
        Waiting(count)
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.update(|count| count - 1);
    }
}

/// Memory that a user holds, until this is dropped.
#[derive(Debug)]
pub(super) struct Charge {
    budget: Rc<Budget>,
    pub(super) share: Rc<Share>,
    bytes: usize,
    overdraft: Option<OwnedMutexGuard<()>>,
}

impl Charge {
    pub(super) fn new(budget: &Rc<Budget>, share: &Rc<Share>) -> Self {
        Charge { budget: budget.clone(), share: share.clone(), bytes: 0, overdraft: None }
    }

    pub(super) fn set(&mut self, bytes: usize) {
        let before = std::mem::replace(&mut self.bytes, bytes);
        self.budget.used_bytes.update(|used| used - before + bytes);
        self.share.memory_bytes.update(|used| used - before + bytes);
        if bytes < before && self.budget.waiting.get() > 0 {
            self.budget.eased.notify_waiters();
        }
    }

    /// Whether its user may take more from the pool.
    pub(super) fn has_room(&self) -> bool {
        let Budget { used_bytes, pool_bytes, .. } = &*self.budget;
        let held = self.share.memory_bytes.get();
        may_grow(held as u64, used_bytes.get() as u64, pool_bytes.get() as u64)
    }

    pub(super) fn is_overdrawn(&self) -> bool {
        self.overdraft.is_some()
    }

    /// Whether this has the overdraft while another user is waiting for memory.
    pub(super) fn is_in_the_way(&self) -> bool {
        let own_waiting = usize::from(self.share.memory_line.try_lock().is_err());
        self.is_overdrawn() && self.budget.waiting.get() > own_waiting
    }

    /// Returns once this may grow, because the pool has room or because it has the overdraft.
    pub(super) async fn wait_to_grow(&mut self) {
        let (budget, share) = (self.budget.clone(), self.share.clone());
        let _first_in_line = share.memory_line.lock().await;
        let _waiting = Waiting::new(&budget.waiting);
        let mut overdraft = std::pin::pin!(budget.overdraft.clone().lock_owned());
        while !self.has_room() && !self.is_overdrawn() {
            tokio::select! {
                granted = &mut overdraft => self.overdraft = Some(granted),
                () = budget.eased.notified() => {}
            }
        }
    }

    /// Makes a charge of `bytes` for finished frames. The overdraft goes with it.
    pub(super) fn split(&mut self, bytes: usize, kept_bytes: usize) -> Charge {
        let mut other = Charge::new(&self.budget, &self.share);
        other.overdraft = self.overdraft.take();
        other.set(bytes);
        self.set(kept_bytes);
        other
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
    }
}
