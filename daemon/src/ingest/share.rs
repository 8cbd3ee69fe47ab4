//! What all the producers of one user have in common.
//!
//! Each connection has a window of its own, so a user with a thousand connections could fill the
//! queue for the disk and keep this thread busy. While another user is connected, a user's
//! connections therefore take turns to be read, and they share one further window.

use std::cell::Cell;

use tokio::sync::{Mutex, MutexGuard, Notify};

use super::window::Load;
use crate::shares::Account;

#[derive(Debug)]
pub(super) struct Share {
    pub(super) account: Account,
    pub(super) memory_bytes: Cell<usize>,
    /// Its connections wait for memory here, so that only the first one competes with other users.
    pub(super) memory_line: Mutex<()>,
    unanswered: Cell<Load>,
    answered: Notify,
    turn: Mutex<()>,
}

impl Share {
    pub(super) fn new(account: Account) -> Self {
        Share {
            account,
            memory_bytes: Cell::default(),
            memory_line: Mutex::default(),
            unanswered: Cell::default(),
            answered: Notify::new(),
            turn: Mutex::default(),
        }
    }

    /// Waits for the connection's turn, and then until the user's load is within `window`.
    /// Returns the turn, and how many more requests fit.
    pub(super) async fn take_turn(&self, window: impl Fn() -> Load) -> (MutexGuard<'_, ()>, usize) {
        let turn = self.turn.lock().await;
        loop {
            match window().room_beside(self.unanswered.get()) {
                0 => self.answered.notified().await,
                requests => return (turn, requests),
            }
        }
    }

    pub(super) fn took(&self, load: Load) {
        self.unanswered.update(|unanswered| unanswered.plus(load));
    }

    pub(super) fn answered(&self, load: Load) {
        self.unanswered.update(|unanswered| unanswered.minus(load));
        self.answered.notify_one();
    }
}
