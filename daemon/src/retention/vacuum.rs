//! Takes a vacuum's steps in the running daemon: for a client, or to keep the configured bounds.

use std::sync::Arc;
use std::time::SystemTime;

use inkwal_proto::units::micros;
use inkwal_proto::{Problem, Vacuumed};
use inkwal_wal::raw::Sender;

use super::steps::{self, Bounds, Choice};
use crate::committer::Committer;
use crate::os::{logging, problem};
use crate::state::Daemon;

pub(crate) fn now_us() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, micros)
}

/// Drops what the bounds ask for, and records `sender` as who asked.
pub(crate) async fn vacuum(
    daemon: &Arc<Daemon>,
    committer: &Committer,
    bounds: Bounds,
    sender: Sender,
) -> Result<Vacuumed, Problem> {
    let _alone = committer.vacuuming.lock().await;
    finish_vacuum(daemon, committer).await?;
    let (mut done, mut goes_on) = (Vacuumed::default(), true);
    while std::mem::take(&mut goes_on) {
        let mut choice = daemon
            .off_thread(move |daemon| {
                Choice::make(&daemon.catalog, &*daemon.retained()?, bounds, now_us())
                    .map_err(problem)
            })
            .await?;
        if !choice.is_empty() {
            // Readers learn of the record between the two steps, before they can miss a segment.
            let sender = sender.clone();
            let recorded =
                committer.run(move |journal| Ok((choice.record(journal, &sender)?, choice)));
            (goes_on, choice) = recorded.await?;
            finish_vacuum(daemon, committer).await?;
        }
        choice.report(&mut done);
    }
    done.first_seq = daemon.reader.view().first_seq();
    Ok(done)
}

/// Drops the segments that are recorded as dropped and are still there.
pub(crate) async fn finish_vacuum(
    daemon: &Arc<Daemon>,
    committer: &Committer,
) -> Result<(), Problem> {
    let before = daemon.reader.view();
    if steps::is_unfinished(&*daemon.retained()?, &before) {
        committer.run(steps::finish).await?;
        let first = daemon.reader.view().first_seq();
        logging::info(format_args!("retention dropped the segments before event {first}"));
        let dropped = before.segments().take_while(|old| old.first_seq < first);
        dropped.for_each(|old| daemon.health.clear(&old.file_name()));
        daemon.catalog.wake_indexer();
    }
    Ok(())
}
