//! The streams and the consumers in the status. They are brought up to date if the disk allows,
//! and then read from memory.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use inkwal_proto::{ConsumerStatus, Seq, Status, StreamStatus};
use inkwal_wal::raw::{Segment, View, lock};
use tokio::sync::Semaphore;

use crate::access::Grant;
use crate::journal::{Retained, list_sources};
use crate::state::Daemon;

/// How long the status waits for figures that are not in memory.
const TIMEOUT: Duration = Duration::from_secs(1);

/// What is kept from one status to the next.
#[derive(Debug)]
pub(crate) struct StatusCache {
    /// A disk that hangs keeps one thread of the status, however often that is asked for.
    counting: Arc<Semaphore>,
    /// For each consumer's position, how many events of its segment up to there count for a lag.
    behind: Mutex<HashMap<Seq, u64>>,
}

impl Default for StatusCache {
    fn default() -> Self {
        StatusCache { counting: Arc::new(Semaphore::new(1)), behind: Mutex::default() }
    }
}

pub(super) async fn fill_status(
    status: &mut Status,
    daemon: &Arc<Daemon>,
    cache: &Arc<StatusCache>,
    view: &View,
    grant: &Grant,
) {
    let deadline = Instant::now() + TIMEOUT;
    let counted = async {
        let permit = cache.counting.clone().acquire_owned().await.ok()?;
        let (daemon, cache, view) = (daemon.clone(), cache.clone(), view.clone());
        tokio::task::spawn_blocking(move || (count(&daemon, &cache, &view, deadline), permit))
            .await
            .ok()
    };
    let _ = tokio::time::timeout_at(deadline.into(), counted).await;

    let (all, mut is_whole) = (daemon.catalog.streams(view), true);
    // For each segment, newest first: how many events from its start on count for a lag.
    let mut appended = Vec::new();
    for segment in view.segments().rev() {
        let known = daemon.catalog.known(&segment);
        let uncounted = segment.end_seq.0.saturating_sub(known.end.seq.0);
        let later = appended.last().map_or(0, |(_, later)| *later);
        appended.push((segment, later + known.summary.appended().events + uncounted));
        is_whole &= uncounted == 0;
        status.disk_bytes += daemon.catalog.disk_bytes(&segment);
    }
    if !is_whole {
        status.warnings.push("the streams' figures do not cover all events yet".to_owned());
    } else if all.unnamed.events > 0 {
        status.warnings.push("there are too many streams to count each in full".to_owned());
    }
    for (name, tally) in all.streams.iter().filter(|(name, _)| grant.reads_whole(name)) {
        let mut stream = StreamStatus::default();
        stream.name = String::from_utf8_lossy(name).into_owned();
        (stream.events, stream.bytes) = (tally.events, tally.bytes);
        status.streams.push(stream);
    }
    if let Some(retained) = daemon.retained_if_known() {
        status.sources = list_sources(&retained, grant.uid());
        status.sources.retain(|source| source.is_own || grant.sees_figures_of(Some(source.uid)));
        status.consumers = consumers(cache, &retained, &appended, grant);
        let dropped = retained.trimmed.through(view, &[]);
        for consumer in status.consumers.iter_mut().filter(|it| Some(it.seq) < dropped) {
            consumer.lost = dropped.map_or(0, |dropped| dropped.0 - consumer.seq.0);
            status.warnings.push(format!(
                "retention has dropped events after the position of consumer {:?} of uid {}: \
                 if its reads fail, 'inkwal forget' lets it start again",
                consumer.name, consumer.uid
            ));
        }
    }
}

fn consumers(
    cache: &StatusCache,
    retained: &Retained,
    appended: &[(Segment, u64)],
    grant: &Grant,
) -> Vec<ConsumerStatus> {
    let behind = lock(&cache.behind).clone();
    let consumers = retained.consumers.iter().filter(|(_, saved)| !saved.is_source());
    let visible = consumers.filter(|(id, _)| grant.sees_figures_of(Some(id.uid)));
    Vec::from_iter(visible.map(|(id, saved)| {
        let mut consumer = ConsumerStatus::default();
        (consumer.name, consumer.uid, consumer.seq) = (id.name.clone(), id.uid, saved.seq);
        let ahead = appended.partition_point(|(segment, _)| segment.end_seq > saved.seq);
        consumer.lag = match (appended[..ahead].last(), appended.first()) {
            (Some((segment, count)), _) if segment.first_seq > saved.seq => *count,
            (Some((_, count)), Some((active, _))) => match behind.get(&saved.seq) {
                Some(behind) => count.saturating_sub(*behind),
                None => (active.end_seq.0 - 1 - saved.seq.0).min(*count),
            },
            _ => 0,
        };
        consumer
    }))
}

/// Learns what the status needs, as far as there is time.
fn count(daemon: &Daemon, cache: &StatusCache, view: &View, deadline: Instant) {
    for segment in view.segments().rev() {
        while Instant::now() < deadline && !daemon.catalog.known(&segment).covers(&segment) {
            if let Err(error) = daemon.catalog.study(&segment) {
                let _reported = daemon.fault(&segment, error);
                break;
            }
        }
    }
    let Ok(retained) = daemon.retained() else { return };
    let positions: Vec<Seq> = retained.consumers.values().map(|saved| saved.seq).collect();
    let behind = &cache.behind;
    lock(behind).retain(|seq, _| positions.contains(seq));
    for seq in positions.into_iter().take_while(|_| Instant::now() < deadline) {
        let holds = |segment: &Segment| (segment.first_seq..segment.end_seq).contains(&seq);
        let is_known = lock(behind).contains_key(&seq);
        if let Some(segment) = view.segments().rfind(holds).filter(|_| !is_known)
            && let Ok(count) = daemon.catalog.appended_through(&segment, seq)
        {
            lock(behind).insert(seq, count);
        }
    }
}
