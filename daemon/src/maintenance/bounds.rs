//! Decides when to vacuum, so that the journal stays within `max_size` and `max_age`.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::Problem;
use inkwal_proto::units::micros;
use inkwal_wal::raw::lock;
use tokio::time::sleep;

use crate::clock::Past;
use crate::committer::Committer;
use crate::os::{logging, own_sender, problem};
use crate::retention::{Ages, Bounds, HistoryCache, finish_vacuum, settle_holds, vacuum};
use crate::state::Daemon;

/// A busy log is looked at no more often than this.
const INTERVAL: Duration = Duration::from_millis(100);
/// After a failure, such as a disk with no room even for the record.
const RETRY: Duration = Duration::from_secs(5);
/// How often to look again while the wall clock and the elapsed time disagree.
const RECHECK: Duration = Duration::from_secs(10);
/// Timers stand still while the machine sleeps.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
/// A quiet journal's segment is sealed once it is this part of `max_age` old, so that it can go.
const SEGMENTS_PER_AGE: u64 = 4;

/// Never returns. It does not wake while the journal is idle and nothing comes of age.
pub(super) async fn run(daemon: &Arc<Daemon>, committer: &Committer) {
    let (mut commits, mut settings) = (daemon.commits.clone(), daemon.settings.subscribe());
    let history = HistoryCache::default();
    loop {
        let seen = daemon.reader.view().tip;
        let config = settings.borrow_and_update().clone();
        let is_bounded = config.max_size.is_some() || config.max_age.is_some();
        let wait = keep_bounds(daemon, committer, &history).await;
        let timer = async {
            match wait {
                Some(wait) => sleep(wait).await,
                None => pending().await,
            }
        };
        // A look that changes nothing signals a commit all the same.
        let grown = commits.wait_for(|()| daemon.reader.view().tip != seen);
        tokio::select! {
            _ = async { grown.await.is_ok() }, if is_bounded => sleep(INTERVAL).await,
            () = committer.indexed.notified(), if is_bounded => {}
            _ = settings.changed() => {}
            () = timer => {}
        }
    }
}

/// Keeps `max_size` and `max_age`. Returns when to call it again even if nothing happens meanwhile.
async fn keep_bounds(
    daemon: &Arc<Daemon>,
    committer: &Committer,
    history: &HistoryCache,
) -> Option<Duration> {
    let failed = |problem| (Some(format!("retention has failed: {problem}")), Some(RETRY));
    let (complaint, wait) = enforce(daemon, committer, history).await.unwrap_or_else(failed);
    let before = std::mem::replace(&mut *lock(&committer.retention_complaint), complaint.clone());
    complaint.iter().filter(|_| complaint != before).for_each(logging::warn);
    wait.map(|wait| wait.min(LONGEST_WAIT))
}

/// Returns what held it back, if anything did, and how long it is until something comes of age.
async fn enforce(
    daemon: &Arc<Daemon>,
    committer: &Committer,
    history: &HistoryCache,
) -> Result<(Option<String>, Option<Duration>), Problem> {
    let config = daemon.config();
    settle_holds(daemon, committer).await?;
    let (max_bytes, max_age_us) = (config.max_size, config.max_age.map(micros));
    if max_bytes.is_none() && max_age_us.is_none() {
        let _alone = committer.vacuuming.lock().await;
        return finish_vacuum(daemon, committer).await.map(|()| (None, None));
    }
    let mut ages = None;
    if let Some(max_age_us) = max_age_us {
        let (clock, history) = (committer.clock().await, history.clone());
        ages = Some(Ages { clock, max_age_us, is_confirmed: false, history });
    }
    let bounds = Bounds { max_bytes, max_age_us, is_automatic: true, ..Bounds::default() };
    let mut done = vacuum(daemon, committer, bounds, own_sender(), history).await?;
    let dispute = done.warnings.pop();
    // A disputed age may be settled by a correction of the clock, which wakes nobody.
    let recheck_us = dispute.as_ref().map(|_| micros(RECHECK));
    let complaint = match done.held_by.is_empty() {
        true => dispute,
        false => Some("a consumer keeps retention from dropping more".to_owned()),
    };
    let Some(ages) = ages else { return Ok((complaint, None)) };

    let (seal_in_us, drop_in_us) = daemon.off_thread(move |daemon| next_due(daemon, &ages)).await?;
    if seal_in_us == Some(0) {
        committer.run(|journal| journal.rotate()).await?;
        return Ok((complaint, Some(RETRY)));
    }
    // What was due before this look and is still here waits for something other than time.
    let waits_us = [seal_in_us, drop_in_us.filter(|wait_us| *wait_us > 0), recheck_us];
    Ok((complaint, waits_us.into_iter().flatten().min().map(Duration::from_micros)))
}

/// How long it is until the active segment is to be sealed, and until the oldest is to be dropped.
fn next_due(daemon: &Daemon, ages: &Ages) -> Result<(Option<u64>, Option<u64>), Problem> {
    let (catalog, view) = (&daemon.catalog, daemon.reader.view());
    let mut active = catalog.known(&view.active());
    while active.summary.appended().events == 0 && !active.covers(&view.active()) {
        active = catalog.study(&view.active()).map_err(problem)?;
    }
    // Sealing a segment for the daemon's own records alone would never end.
    let seal_in_us = (active.summary.appended().events > 0).then(|| {
        let first_us = active.summary.boots.first().map(|boot| boot.first_us);
        let first_us = first_us.unwrap_or(active.summary.times.min_us);
        let age = ages.clock.age(view.active().first_seq, first_us, 0, Past::default());
        // Sealing too early loses nothing, so either measure of the age will do.
        let age_us = age.proven_us.max(age.apparent_us.unwrap_or(0));
        (ages.max_age_us / SEGMENTS_PER_AGE).saturating_sub(age_us)
    });
    let drop_in_us = view.manifest.sealed.first().and_then(|oldest| {
        let age = ages.of(catalog, oldest, &*catalog.summary(oldest).ok()?);
        Some(ages.max_age_us.saturating_sub(age.proven_us))
    });
    Ok((seal_in_us, drop_in_us))
}
