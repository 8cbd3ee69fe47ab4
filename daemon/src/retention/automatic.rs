//! Takes a vacuum's steps in the running daemon: for a client, or to keep the configured bounds.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use inkwal_proto::units::micros;
use inkwal_proto::{Problem, Reason, Vacuumed};
use inkwal_wal::raw::Sender;

use super::steps::{self, Bounds, Choice};
use crate::service::{Service, Writing, lock, problem};
use crate::{log, peer};

/// After a failure, such as a disk with no room even for the record.
const RETRY: Duration = Duration::from_secs(5);
/// Timers stand still while the machine sleeps, and do not follow the clock when it is set.
const LONGEST_WAIT: Duration = Duration::from_secs(24 * 3600);
/// A quiet journal's segment is sealed once it is this part of `max_age` old, so that it can go.
const SEGMENTS_PER_AGE: u64 = 4;

fn now_us() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, micros)
}

async fn read<T: Send + 'static>(
    service: &Arc<Service>,
    work: impl FnOnce(&Service) -> Result<T, Problem> + Send + 'static,
) -> Result<T, Problem> {
    let service = service.clone();
    let stopping = |_| Err(Problem::new(Reason::Unavailable, "the daemon is stopping"));
    tokio::task::spawn_blocking(move || work(&service)).await.unwrap_or_else(stopping)
}

/// Drops what the bounds ask for, and records `sender` as who asked.
pub(crate) async fn vacuum(
    service: &Arc<Service>,
    writing: &Writing,
    bounds: Bounds,
    sender: Sender,
) -> Result<Vacuumed, Problem> {
    let _alone = writing.vacuuming.lock().await;
    finish(service, writing).await?;
    let (mut done, mut goes_on) = (Vacuumed::default(), true);
    while std::mem::take(&mut goes_on) {
        let mut choice = read(service, move |service| {
            Choice::make(&service.catalog, &*service.retained()?, bounds, now_us()).map_err(problem)
        })
        .await?;
        if !choice.is_empty() {
            // Readers learn of the record between the two steps, before they can miss a segment.
            let sender = sender.clone();
            let recorded =
                writing.run(move |journal| Ok((choice.record(journal, &sender)?, choice)));
            (goes_on, choice) = recorded.await?;
            finish(service, writing).await?;
        }
        choice.report(&mut done);
    }
    done.first_seq = service.reader.view().first_seq();
    Ok(done)
}

async fn finish(service: &Arc<Service>, writing: &Writing) -> Result<(), Problem> {
    let before = service.reader.view();
    if steps::is_unfinished(&*service.retained()?, &before) {
        writing.run(steps::finish).await?;
        let first = service.reader.view().first_seq();
        log::info(format_args!("retention dropped the segments before event {first}"));
        let dropped = before.segments().take_while(|old| old.first_seq < first);
        dropped.for_each(|old| service.health.clear(&old.file_name()));
        service.catalog.wake_indexer();
    }
    Ok(())
}

/// Keeps `max_size` and `max_age`. Returns when to call it again even if nothing happens meanwhile.
pub(crate) async fn keep_bounds(service: &Arc<Service>, writing: &Writing) -> Option<Duration> {
    let (complaint, wait) = match enforce(service, writing).await {
        Ok((false, wait)) => (None, wait),
        Ok((true, wait)) => (Some("a consumer keeps retention from dropping more".into()), wait),
        Err(problem) => (Some(format!("retention has failed: {problem}")), Some(RETRY)),
    };
    let before = std::mem::replace(&mut *lock(&writing.retention_complaint), complaint.clone());
    complaint.iter().filter(|_| complaint != before).for_each(log::warn);
    wait.map(|wait| wait.min(LONGEST_WAIT))
}

/// Returns whether a consumer held it back, and how long it is until something comes of age.
async fn enforce(
    service: &Arc<Service>,
    writing: &Writing,
) -> Result<(bool, Option<Duration>), Problem> {
    let config = service.config();
    let (max_bytes, max_age_us) = (config.max_size, config.max_age.map(micros));
    if max_bytes.is_none() && max_age_us.is_none() {
        let _alone = writing.vacuuming.lock().await;
        return finish(service, writing).await.map(|()| (false, None));
    }
    let bounds = Bounds { max_bytes, max_age_us, is_automatic: true, ..Bounds::default() };
    let began_us = now_us();
    let is_held = !vacuum(service, writing, bounds, peer::own_sender()).await?.held_by.is_empty();
    let Some(age_us) = max_age_us else { return Ok((is_held, None)) };

    let (seal_us, drop_us) = read(service, move |service| next_due(service, age_us)).await?;
    if seal_us.is_some_and(|seal_us| seal_us <= now_us()) {
        writing.run(|journal| journal.rotate()).await?;
        return Ok((is_held, Some(RETRY)));
    }
    // What was due before this look and is still here waits for something other than time.
    let due_us = seal_us.into_iter().chain(drop_us.filter(|drop_us| *drop_us > began_us)).min();
    Ok((is_held, due_us.map(|due_us| Duration::from_micros(due_us.saturating_sub(now_us())))))
}

/// When the active segment is to be sealed, and when the oldest is to be dropped.
fn next_due(service: &Service, age_us: u64) -> Result<(Option<u64>, Option<u64>), Problem> {
    let (catalog, view) = (&service.catalog, service.reader.view());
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
