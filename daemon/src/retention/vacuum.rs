//! Takes a vacuum's steps in the running daemon: for a client, or to keep the configured bounds.

use std::collections::BTreeSet;
use std::sync::Arc;

use inkwal_proto::{Problem, Vacuumed};
use inkwal_wal::raw::Sender;

use super::ages::{Ages, HistoryCache};
use super::steps::{self, Bounds, Choice};
use crate::committer::Committer;
use crate::journal::record_holds;
use crate::os::{exit_now, logging, problem};
use crate::state::Daemon;

/// Drops what the bounds ask for, and records `sender` as who asked.
pub(crate) async fn vacuum(
    daemon: &Arc<Daemon>,
    committer: &Committer,
    bounds: Bounds,
    sender: Sender,
    history: &HistoryCache,
) -> Result<Vacuumed, Problem> {
    let _alone = committer.vacuuming.lock().await;
    finish_vacuum(daemon, committer).await?;
    let (mut done, mut goes_on) = (Vacuumed::default(), true);
    while std::mem::take(&mut goes_on) {
        settle_holds(daemon, committer).await?;
        let mut ages = None;
        if let Some(max_age_us) = bounds.max_age_us {
            let (clock, is_confirmed) = (committer.clock().await, !bounds.is_automatic);
            ages = Some(Ages { clock, max_age_us, is_confirmed, history: history.clone() });
        }
        let mut choice = daemon
            .off_thread(move |daemon| {
                let reserved = daemon.config().access.stream_names().cloned().collect();
                Choice::make(&daemon.catalog, &*daemon.retained()?, bounds, ages.as_ref(), reserved)
                    .map_err(problem)
            })
            .await?;
        if !choice.is_empty() {
            settle_holds(daemon, committer).await?;
            // Readers learn of the record between the two steps, before they can miss a segment.
            let (sender, catalog) = (sender.clone(), daemon.catalog.clone());
            let recorded = committer
                .run(move |journal| Ok((choice.record(journal, &catalog, &sender)?, choice)));
            (goes_on, choice) = recorded.await?;
            finish_vacuum(daemon, committer).await?;
        }
        choice.report(&mut done);
    }
    done.first_seq = daemon.reader.view().first_seq();
    Ok(done)
}

/// Records the legal holds that the configuration has set or lifted, and returns those in force.
pub(crate) async fn settle_holds(
    daemon: &Arc<Daemon>,
    committer: &Committer,
) -> Result<BTreeSet<String>, Problem> {
    if daemon.retained()?.holds() != daemon.config().hold {
        let daemon = daemon.clone();
        committer.run(move |journal| record_holds(journal, &daemon.config().hold)).await?;
    }
    Ok(daemon.retained()?.holds())
}

/// Drops the segments that are recorded as dropped and are still there.
pub(crate) async fn finish_vacuum(
    daemon: &Arc<Daemon>,
    committer: &Committer,
) -> Result<(), Problem> {
    if steps::is_unfinished(&*daemon.retained()?, &daemon.reader.view()) {
        let dropped = committer.run(steps::finish).await?;
        dropped.iter().for_each(|old| daemon.health.clear(&old.file_name()));
        let background = committer.background.clone();
        let delete = move |_: &Daemon| {
            background.delete(&dropped).unwrap_or_else(|error| exit_now(error));
            Ok(())
        };
        daemon.off_thread(delete).await?;
        let first = daemon.reader.view().first_seq();
        logging::info(format_args!("retention dropped the segments before event {first}"));
        daemon.catalog.wake_indexer();
    }
    Ok(())
}
