//! Answers a request to erase events.

use std::sync::Arc;

use inkwal_proto::wire::Reply;
use inkwal_proto::{EraseRequest, Erased, Problem, Reason};
use inkwal_wal::Error;

use super::select::select;
use crate::maintenance::compact::{erasing, finish_erasures};
use crate::net::Peer;
use crate::retention::settle_holds;
use crate::state::Daemon;

const MAX_REASON_BYTES: usize = 1000;

/// Returns once the events are in no file. Repeating a request does no harm.
pub(crate) async fn erase(
    daemon: &Arc<Daemon>,
    peer: &Peer,
    EraseRequest { seqs, reason, dry_run, .. }: EraseRequest,
) -> Result<Erased, Problem> {
    let (committer, grant) = (daemon.writable()?, peer.grant(&daemon.config()));
    if !grant.may_erase() {
        let message = "only root, the daemon's user and those in access.erase may erase events";
        return Err(Problem::new(Reason::Denied, message));
    }
    if reason.trim().is_empty() || reason.len() > MAX_REASON_BYTES {
        return Err(Problem::new(Reason::Invalid, "an erasure needs a reason of 1 to 1,000 bytes"));
    }
    let holds = settle_holds(daemon, committer).await?;
    let checked = holds.clone();
    let events = daemon.off_thread(move |daemon| select(daemon, &grant, &holds, &seqs)).await?;
    let raises_format = daemon.reader.view().manifest.version == 1 && !events.is_empty();
    let mut answer = Erased { events: events.count(), record: None, raises_format };
    if dry_run {
        return Ok(answer);
    }
    if !events.is_empty() {
        // An erasure that is under way must not take in events that its first steps did not cover.
        let (_alone, sender) = (committer.rewrites.turn.lock().await, peer.sender.clone());
        // The selection and the wait for the turn can both be long, and a hold may have come since.
        settle_holds(daemon, committer).await?;
        let record = committer.run(move |journal| {
            if !journal.state.retained.holds().is_subset(&checked) {
                let message = "a legal hold was set while the erasure waited. Run it again";
                return Err(Error::Refused(Problem::new(Reason::Denied, message)));
            }
            journal.writer.record_erasure(&sender, &events, &reason)
        });
        answer.record = Some(record.await?);
    }
    // This also finishes an earlier erasure, so that a repeated request waits until all is gone.
    finish_erasures(daemon).await.map_err(|problem| {
        let message = format!(
            "the erasure is recorded and its events are hidden, but they are still on disk: \
             {problem}. The daemon will try again."
        );
        Problem::new(problem.reason(), message)
    })?;
    Ok(answer)
}

/// Gives a frame that says how many segments an erasure has rewritten, each time that it is called.
pub(crate) fn erasure_progress(daemon: &Daemon) -> impl FnMut() -> Reply<'static> {
    let mut total = 0;
    move || {
        let left = erasing::segments_left(&daemon.reader);
        total = left.max(total);
        Reply::Erasing { done: total - left, total }
    }
}
