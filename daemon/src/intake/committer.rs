//! Group commit without a timer: whatever arrives during one write makes up the next.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::sync::Arc;

use inkwal_proto::wire::Reply;
use inkwal_wal::Error;
use tokio::sync::Notify;

use super::budget::Charge;
use super::link::Link;
use crate::commit::{Journal, Outcome, Submission};
use crate::service::{Service, Writing, exit_now};

/// From this size on, reading the next commit during the write repays the change of thread.
const HAND_OFF_BYTES: usize = 32 << 10;
/// A commit takes no further submission once it is this large.
const GROUP_BYTES: usize = 1 << 20;

/// The part of a submission that stays on this thread.
#[derive(Debug)]
pub(super) struct Queued {
    pub(super) link: Rc<Link>,
    pub(super) _charge: Charge,
}

/// Submissions in the order of their arrival. The budget bounds it.
#[derive(Debug, Default)]
pub(super) struct Queue {
    waiting: RefCell<VecDeque<(Submission, Queued)>>,
    pushed: Notify,
}

impl Queue {
    pub(super) fn push(&self, submission: Submission, queued: Queued) {
        self.waiting.borrow_mut().push_back((submission, queued));
        self.pushed.notify_one();
    }

    fn take_group(&self) -> (Vec<Submission>, Vec<Queued>, usize) {
        let mut waiting = self.waiting.borrow_mut();
        let (mut count, mut bytes) = (0, 0);
        while let Some((next, _)) = waiting.get(count).filter(|_| bytes < GROUP_BYTES) {
            (count, bytes) = (count + 1, bytes + next.size_bytes());
        }
        let (group, queued) = waiting.drain(..count).unzip();
        (group, queued, bytes)
    }
}

pub(super) async fn run(queue: &Queue, service: &Arc<Service>, writing: &Writing) {
    loop {
        // Every connection that was readable has had its turn before this wakes.
        while queue.waiting.borrow().is_empty() {
            queue.pushed.notified().await;
        }
        let mut journal = writing.journal.clone().lock_owned().await;
        let (group, queued, bytes) = queue.take_group();
        let (group, outcomes) = if bytes < HAND_OFF_BYTES {
            let outcomes = commit(&mut journal, &group, service);
            drop(journal);
            (group, outcomes)
        } else {
            let service = service.clone();
            let committed = tokio::task::spawn_blocking(move || {
                let outcomes = commit(&mut journal, &group, &service);
                (group, outcomes)
            });
            committed.await.unwrap_or_else(|error| exit_now(Error::Stopped(error.to_string())))
        };
        reply(&group, queued, outcomes);
        writing.committed.send_replace(());
    }
}

fn commit(journal: &mut Journal, group: &[Submission], service: &Service) -> Vec<Outcome> {
    journal.policy = service.settings.borrow().policy();
    service.stats.commit_began();
    let outcomes = journal.append(group).unwrap_or_else(|error| exit_now(error));
    service.stats.commit_ended(journal.tally);
    outcomes
}

fn reply(group: &[Submission], queued: Vec<Queued>, outcomes: Vec<Outcome>) {
    let mut outcomes = outcomes.into_iter();
    for (submission, Queued { link, .. }) in group.iter().zip(&queued) {
        for (counter, outcome) in submission.counters().zip(&mut outcomes) {
            link.queue(&match outcome {
                Outcome::Durable(receipt) => Reply::Durable { counter, receipt },
                Outcome::Refused(problem) => Reply::Refused { counter, problem },
                Outcome::Unknown(problem) => Reply::Unknown { counter, problem },
            });
        }
        let (requests, bytes) = link.unanswered.get();
        link.unanswered
            .set((requests - submission.counters().len(), bytes - submission.size_bytes()));
        if link.flush() > 0 || link.wants_answers.get() {
            link.changed.notify_one();
        }
    }
}
