//! Group commit without a timer: whatever arrives during one write makes up the next.

use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::Spin;
use inkwal_proto::wire::Reply;
use tokio::sync::mpsc;

use super::queue::{Group, Groups, Queue, Queued};
use super::window::Load;
use crate::committer::Committer;
use crate::journal::{Journal, Outcome, Submission};
use crate::os::exit_now;
use crate::state::Daemon;

/// For how long after its replies the thread stays awake, if requests follow them that closely.
const SPIN_LIMIT: Duration = Duration::from_micros(60);

pub(super) async fn run(queue: &Queue, daemon: &Arc<Daemon>, committer: &Committer) {
    let finish = |group: Group, outcomes| {
        reply(&group.submissions, queue, outcomes, daemon);
        committer.committed.send_replace(());
    };
    let mut spin = Spin::new(SPIN_LIMIT);
    loop {
        queue.filled(&mut spin).await;
        let mut journal = committer.journal.lock().await;
        if let Some(group) = queue.groups.take_if_light() {
            let outcomes = commit(&mut journal, &group.submissions, daemon);
            drop(journal);
            finish(group, outcomes);
            continue;
        }
        drop(journal);
        let mut committed = hand_off(queue.groups.clone(), daemon.clone(), committer);
        while let Some((group, outcomes)) = committed.recv().await {
            finish(group, outcomes);
        }
    }
}

/// Has another thread commit for as long as heavy groups are waiting, so that the disk does not
/// stand still while this one reads and replies. The budget bounds what it returns.
fn hand_off(
    groups: Groups,
    daemon: Arc<Daemon>,
    committer: &Committer,
) -> mpsc::UnboundedReceiver<(Group, Vec<Outcome>)> {
    let (journal, (done, committed)) = (committer.journal.clone(), mpsc::unbounded_channel());
    tokio::task::spawn_blocking(move || {
        loop {
            // The lock is taken for each commit, so that a rotation or a vacuum gets its turn.
            let mut journal = journal.blocking_lock();
            let Some(group) = groups.take_if_heavy() else { return };
            let outcomes = commit(&mut journal, &group.submissions, &daemon);
            let _ = done.send((group, outcomes));
        }
    });
    committed
}

fn commit(journal: &mut Journal, group: &[Submission], daemon: &Daemon) -> Vec<Outcome> {
    journal.policy = daemon.settings.borrow().policy();
    daemon.metrics.commit_began();
    let outcomes = journal.append(group).unwrap_or_else(|error| exit_now(error));
    daemon.metrics.commit_ended(journal.counts);
    // A follower that starts reads its position from the status.
    if group.iter().any(Submission::advances_a_source)
        && let Ok(committer) = daemon.writable()
    {
        committer.retained.send_replace(journal.state.retained.clone().into());
    }
    outcomes
}

fn reply(group: &[Submission], queue: &Queue, outcomes: Vec<Outcome>, daemon: &Daemon) {
    let mut outcomes = outcomes.into_iter();
    let queued = std::iter::from_fn(|| queue.answer_next());
    for (submission, Queued { socket, charge }) in group.iter().zip(queued) {
        let mut is_last_stored = false;
        for (counter, outcome) in submission.counters().zip(&mut outcomes) {
            is_last_stored = matches!(outcome, Outcome::Durable(_));
            socket.queue(&match outcome {
                Outcome::Durable(receipt) => Reply::Durable { counter, receipt },
                Outcome::Refused(problem) => Reply::Refused { counter, problem },
                Outcome::Unknown(problem) => Reply::Unknown { counter, problem },
            });
        }
        daemon.throttle.rates.settle(&submission.costs, is_last_stored);
        let load = Load::of(submission);
        socket.unanswered.update(|unanswered| unanswered.minus(load));
        charge.share.answered(load);
        if socket.flush() > 0 || socket.wants_answers.get() {
            socket.changed.notify_one();
        }
    }
}
