//! Decides when to vacuum, so that the journal stays within `max_size` and `max_age`.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::Problem;
use inkwal_proto::units::micros;
use inkwal_wal::raw::lock;
use tokio::time::sleep;

use crate::committer::Committer;
use crate::os::{logging, own_sender, problem};
use crate::retention::{Bounds, finish_vacuum, now_us, vacuum};
use crate::state::Daemon;

/// A busy log is looked at no more often than this.
const INTERVAL: Duration = Duration::from_millis(100);
/// After a failure, such as a disk with no room even for the record.
const RETRY: Duration = Duration::from_secs(5);
/// Timers stand still while the machine sleeps, and do not follow the clock when it is set.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
/// A quiet journal's segment is sealed once it is this part of `max_age` old, so that it can go.
const SEGMENTS_PER_AGE: u64 = 4;

/// Never returns. It does not wake while the journal is idle and nothing comes of age.
pub(super) async fn run(daemon: &Arc<Daemon>, committer: &Committer) {
    let (mut commits, mut settings) = (daemon.commits.clone(), daemon.settings.subscribe());
    loop {
        let seen = daemon.reader.view().tip;
        let config = settings.borrow_and_update().clone();
        let is_bounded = config.max_size.is_some() || config.max_age.is_some();
        let wait = keep_bounds(daemon, committer).await;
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
async fn keep_bounds(daemon: &Arc<Daemon>, committer: &Committer) -> Option<Duration> {
    let (complaint, wait) = match enforce(daemon, committer).await {
        Ok((false, wait)) => (None, wait),
        Ok((true, wait)) => (Some("a consumer keeps retention from dropping more".into()), wait),
        Err(problem) => (Some(format!("retention has failed: {problem}")), Some(RETRY)),
    };
    let before = std::mem::replace(&mut *lock(&committer.retention_complaint), complaint.clone());
    complaint.iter().filter(|_| complaint != before).for_each(logging::warn);
    wait.map(|wait| wait.min(LONGEST_WAIT))
}

/// Returns whether a consumer held it back, and how long it is until something comes of age.
async fn enforce(
    daemon: &Arc<Daemon>,
    committer: &Committer,
) -> Result<(bool, Option<Duration>), Problem> {
    let config = daemon.config();
    let (max_bytes, max_age_us) = (config.max_size, config.max_age.map(micros));
    if max_bytes.is_none() && max_age_us.is_none() {
        let _alone = committer.vacuuming.lock().await;
        return finish_vacuum(daemon, committer).await.map(|()| (false, None));
    }
    let bounds = Bounds { max_bytes, max_age_us, is_automatic: true, ..Bounds::default() };
    let began_us = now_us();
    let is_held = !vacuum(daemon, committer, bounds, own_sender()).await?.held_by.is_empty();
    let Some(age_us) = max_age_us else { return Ok((is_held, None)) };

    let (seal_us, drop_us) = daemon.off_thread(move |daemon| next_due(daemon, age_us)).await?;
    if seal_us.is_some_and(|seal_us| seal_us <= now_us()) {
        committer.run(|journal| journal.rotate()).await?;
        return Ok((is_held, Some(RETRY)));
    }
    // What was due before this look and is still here waits for something other than time.
    let due_us = seal_us.into_iter().chain(drop_us.filter(|drop_us| *drop_us > began_us)).min();
    Ok((is_held, due_us.map(|due_us| Duration::from_micros(due_us.saturating_sub(now_us())))))
}

/// When the active segment is to be sealed, and when the oldest is to be dropped.
fn next_due(daemon: &Daemon, age_us: u64) -> Result<(Option<u64>, Option<u64>), Problem> {
    let (catalog, view) = (&daemon.catalog, daemon.reader.view());
    let mut active = catalog.known(&view.active());
    while active.summary.appended().events == 0 && !active.covers(&view.active()) {
        active = catalog.study(&view.active()).map_err(problem)?;
    }
    // Sealing a segment for the daemon's own records alone would never end.
    let seal_us = (active.summary.appended().events > 0)
        .then(|| active.summary.times.min_us.saturating_add(age_us / SEGMENTS_PER_AGE));
    let oldest = view.manifest.sealed.first().and_then(|oldest| catalog.summary(oldest).ok());
    Ok((seal_us, oldest.map(|oldest| oldest.times.max_us.saturating_add(age_us))))
}
