//! Submissions on their way to a commit, in the order of their arrival and in groups.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use inkwal_proto::Spin;
use inkwal_wal::raw::lock;
use tokio::sync::Notify;

use super::budget::Charge;
use super::socket::ProducerSocket;
use crate::journal::Submission;

/// A group of this size is heavy, which means that another thread writes it.
const HAND_OFF_BYTES: usize = 32 << 10;
/// A commit takes no further submission once it is this large.
const GROUP_BYTES: usize = 2 << 20;
/// How often the sockets are looked at again before a commit, if each look finds more.
const GATHER_PASSES: usize = 16;

/// The part of a submission that stays on this thread.
#[derive(Debug)]
pub(super) struct Queued {
    pub(super) socket: Rc<ProducerSocket>,
    pub(super) charge: Charge,
}

/// The submissions for one commit.
#[derive(Debug, Default)]
pub(super) struct Group {
    pub(super) submissions: Vec<Submission>,
    bytes: usize,
}

impl Group {
    /// Whether reading the next commit during its write repays the change of thread.
    fn is_heavy(&self) -> bool {
        self.bytes >= HAND_OFF_BYTES
    }
}

/// The part of the queue that the commit thread shares.
#[derive(Debug, Clone, Default)]
pub(super) struct Groups(Arc<Mutex<VecDeque<Group>>>);

impl Groups {
    pub(super) fn take_if_light(&self) -> Option<Group> {
        lock(&self.0).pop_front_if(|group| !group.is_heavy())
    }

    pub(super) fn take_if_heavy(&self) -> Option<Group> {
        lock(&self.0).pop_front_if(|group| group.is_heavy())
    }
}

/// The memory budget bounds how much can wait here.
#[derive(Debug, Default)]
pub(super) struct Queue {
    pub(super) groups: Groups,
    /// One for each submission that has not been answered, in the same order.
    queued: RefCell<VecDeque<Queued>>,
    pushed: Notify,
}

impl Queue {
    /// Adds a submission to the newest group, or to a group of its own if it may not share a commit.
    pub(super) fn push(&self, submission: Submission, queued: Queued, may_share: bool) {
        self.queued.borrow_mut().push_back(queued);
        let mut groups = lock(&self.groups.0);
        let mut group =
            groups.pop_back_if(|last| may_share && last.bytes < GROUP_BYTES).unwrap_or_default();
        group.bytes += submission.size_bytes();
        group.submissions.push(submission);
        groups.push_back(group);
        self.pushed.notify_one();
    }

    /// Returns once there is something to commit.
    pub(super) async fn filled(&self, spin: &mut Spin) {
        let began = Instant::now();
        // A flood refills the queue from frames that have been read already. Without this look, the
        // other sockets would go unread for one commit after another.
        look_at_sockets().await;
        while self.queued.borrow().is_empty() && spin.goes_on(began) {
            look_at_sockets().await;
        }
        // Every connection that was readable has had its turn before this wakes.
        while self.queued.borrow().is_empty() {
            self.pushed.notified().await;
        }
        spin.ended(began, Instant::now());
        self.gather().await;
    }

    /// What goes with the oldest submission that has not been answered.
    pub(super) fn answer_next(&self) -> Option<Queued> {
        self.queued.borrow_mut().pop_front()
    }

    /// Takes in what arrived while the others were being read, and waits for nothing. Otherwise
    /// a crowd of producers falls into two halves that take turns, and pays for twice the commits.
    async fn gather(&self) {
        let mut before = 1;
        for _ in 0..GATHER_PASSES {
            let count = self.queued.borrow().len();
            if count == before || lock(&self.groups.0).front().is_some_and(Group::is_heavy) {
                return;
            }
            before = count;
            look_at_sockets().await;
        }
    }
}

/// Gives every readable connection a turn, and waits for nothing. The runtime polls the sockets
/// before it comes back to a task that yields.
async fn look_at_sockets() {
    tokio::task::yield_now().await;
}
