//! The bound on the memory that requests take.
//!
//! Only bytes that have arrived are charged, so announcing a large frame claims nothing. When the
//! pool is spent, one connection at a time may overdraw it to finish its frame: without that,
//! half-read frames could fill it and all wait for each other.

use std::cell::Cell;
use std::rc::Rc;

use tokio::sync::Notify;

#[derive(Debug, Default)]
pub(super) struct Budget {
    pool_bytes: Cell<usize>,
    used_bytes: Cell<usize>,
    overdrawn: Cell<bool>,
    eased: Notify,
}

impl Budget {
    /// The pool and one overdrawn frame together make `total_bytes`.
    pub(super) fn resize(&self, total_bytes: usize, frame_bytes: usize) {
        self.pool_bytes.set(total_bytes.saturating_sub(frame_bytes).max(total_bytes / 4));
    }

    pub(super) fn has_room(&self) -> bool {
        self.used_bytes.get() < self.pool_bytes.get()
    }

    /// Returns when there may be room, or the overdraft may be free.
    pub(super) async fn eased(&self) {
        self.eased.notified().await;
    }
}

/// Memory in use, until this is dropped.
#[derive(Debug)]
pub(super) struct Charge {
    budget: Rc<Budget>,
    bytes: usize,
    overdraft: bool,
}

impl Charge {
    pub(super) fn new(budget: &Rc<Budget>) -> Self {
        Charge { budget: budget.clone(), bytes: 0, overdraft: false }
    }

    pub(super) fn set(&mut self, bytes: usize) {
        let (budget, was_spent) = (&self.budget, !self.budget.has_room());
        budget.used_bytes.set(budget.used_bytes.get() - self.bytes + bytes);
        self.bytes = bytes;
        if was_spent && budget.has_room() {
            budget.eased.notify_waiters();
        }
    }

    /// Whether this may grow now, from the pool or else by taking the overdraft.
    pub(super) fn may_grow(&mut self) -> bool {
        if !self.overdraft && !self.budget.has_room() {
            self.overdraft = !self.budget.overdrawn.replace(true);
            return self.overdraft;
        }
        true
    }

    /// Makes a charge of `bytes` for finished frames. The overdraft goes with it.
    pub(super) fn split(&mut self, bytes: usize, kept_bytes: usize) -> Charge {
        let mut other = Charge::new(&self.budget);
        other.overdraft = std::mem::take(&mut self.overdraft);
        other.set(bytes);
        self.set(kept_bytes);
        other
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.set(0);
        if self.overdraft {
            self.budget.overdrawn.set(false);
            self.budget.eased.notify_waiters();
        }
    }
}
