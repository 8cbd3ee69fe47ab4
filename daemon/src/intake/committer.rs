//! Group commit without a timer: whatever arrives during one write makes up the next.

use std::sync::Arc;

use inkwal_proto::wire::Reply;
use tokio::sync::mpsc;

use super::queue::{Group, Groups, Queue, Queued};
use crate::commit::{Journal, Outcome, Submission};
use crate::service::{Service, Writing, exit_now};

pub(super) async fn run(queue: &Queue, service: &Arc<Service>, writing: &Writing) {
    let finish = |group: Group, outcomes| {
        reply(&group.submissions, queue, outcomes);
        writing.committed.send_replace(());
    };
    loop {
        queue.filled().await;
        let mut journal = writing.journal.lock().await;
        if let Some(group) = queue.groups.take_if_light() {
            let outcomes = commit(&mut journal, &group.submissions, service);
            drop(journal);
            finish(group, outcomes);
            continue;
        }
        drop(journal);
        let mut committed = hand_off(queue.groups.clone(), service.clone(), writing);
        while let Some((group, outcomes)) = committed.recv().await {
            finish(group, outcomes);
        }
    }
}

/// Has another thread commit for as long as heavy groups are waiting, so that the disk does not
/// stand still while this one reads and replies. The budget bounds what it returns.
fn hand_off(
    groups: Groups,
    service: Arc<Service>,
    writing: &Writing,
) -> mpsc::UnboundedReceiver<(Group, Vec<Outcome>)> {
    let (journal, (done, committed)) = (writing.journal.clone(), mpsc::unbounded_channel());
    tokio::task::spawn_blocking(move || {
        loop {
            // Taken anew each time, so that a rotation or a vacuum gets its turn.
            let mut journal = journal.blocking_lock();
            let Some(group) = groups.take_if_heavy() else { return };
            let outcomes = commit(&mut journal, &group.submissions, &service);
            let _ = done.send((group, outcomes));
        }
    });
    committed
}

fn commit(journal: &mut Journal, group: &[Submission], service: &Service) -> Vec<Outcome> {
    journal.policy = service.settings.borrow().policy();
    service.stats.commit_began();
    let outcomes = journal.append(group).unwrap_or_else(|error| exit_now(error));
    service.stats.commit_ended(journal.tally);
    outcomes
}

fn reply(group: &[Submission], queue: &Queue, outcomes: Vec<Outcome>) {
    let mut outcomes = outcomes.into_iter();
    let queued = std::iter::from_fn(|| queue.answer_next());
    for (submission, Queued { link, _charge }) in group.iter().zip(queued) {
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
