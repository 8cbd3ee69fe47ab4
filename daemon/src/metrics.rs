//! Counts and timings of the commit path, kept where the status can read them while the disk stalls.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;
use inkwal_proto::Status;
use inkwal_wal::raw::lock;

const RATE_SECONDS: u64 = 60;

/// What the commit path has done since the start.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct CommitCounts {
    pub(crate) events: u64,
    pub(crate) commits: u64,
    pub(crate) bytes: u64,
    /// What the commits of `_journal` records took, which `bytes` leaves out.
    pub(crate) record_bytes: u64,
    pub(crate) refused: u64,
    pub(crate) duplicates: u64,
    /// Whether a request was refused for lack of room since the last commit.
    pub(crate) lacked_room: bool,
}

#[derive(Debug)]
pub(crate) struct Metrics {
    started: Instant,
    commits: Mutex<Commits>,
}

#[derive(Debug)]
struct Commits {
    counts: CommitCounts,
    latency_us: Option<Histogram<u64>>,
    /// When the commit that is under way began.
    busy_since: Option<Instant>,
    /// When a request was last refused for lack of room, unless a commit has followed.
    lacked_room: Option<Instant>,
    /// A ring by the second of uptime: which second, its events and its commits.
    recent: [(u64, u64, u64); RATE_SECONDS as usize],
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let commits = Commits {
            counts: CommitCounts::default(),
            latency_us: Histogram::new_with_max(3_600_000_000, 2).ok(),
            busy_since: None,
            lacked_room: None,
            recent: [(0, 0, 0); _],
        };
        Metrics { started: Instant::now(), commits: commits.into() }
    }

    pub(crate) fn commit_began(&self) {
        lock(&self.commits).busy_since = Some(Instant::now());
    }

    pub(crate) fn commit_ended(&self, counts: CommitCounts) {
        let now = Instant::now();
        let mut all = lock(&self.commits);
        let took = all.busy_since.take().map_or(Duration::ZERO, |began| now - began);
        let before = std::mem::replace(&mut all.counts, counts);
        if !counts.lacked_room || counts.refused > before.refused {
            all.lacked_room = counts.lacked_room.then_some(now);
        }
        let (events, commits) = (counts.events - before.events, counts.commits - before.commits);
        let each_us = (took.as_micros() as u64).checked_div(commits);
        if let (Some(each_us), Some(latency_us)) = (each_us, &mut all.latency_us) {
            latency_us.saturating_record_n(each_us, commits);
        }
        let second = (now - self.started).as_secs();
        let slot = &mut all.recent[(second % RATE_SECONDS) as usize];
        let (_, old_events, old_commits) = if slot.0 == second { *slot } else { (0, 0, 0) };
        *slot = (second, old_events + events, old_commits + commits);
    }

    /// For how long the present commit has been under way.
    pub(crate) fn busy_for(&self) -> Duration {
        lock(&self.commits).busy_since.map_or(Duration::ZERO, |began| began.elapsed())
    }

    /// Whether appends are being refused for lack of room. The free space shows no quota and no
    /// inodes, so only this can tell.
    pub(crate) fn lacks_room(&self) -> bool {
        lock(&self.commits).lacked_room.is_some_and(|when| when.elapsed().as_secs() < RATE_SECONDS)
    }

    pub(crate) fn fill(&self, status: &mut Status) {
        let all = lock(&self.commits);
        let uptime = self.started.elapsed();
        status.uptime_seconds = uptime.as_secs();
        status.events_total = all.counts.events;
        status.commits_total = all.counts.commits;
        status.bytes_total = all.counts.bytes;
        status.refused_total = all.counts.refused;
        status.duplicates_total = all.counts.duplicates;

        let from = (uptime.as_secs() + 1).saturating_sub(RATE_SECONDS);
        let seconds = (uptime.as_secs_f64() - from as f64).max(1.0);
        let recent = || all.recent.iter().filter(|slot| slot.0 >= from);
        status.events_per_second = recent().map(|slot| slot.1).sum::<u64>() as f64 / seconds;
        status.commits_per_second = recent().map(|slot| slot.2).sum::<u64>() as f64 / seconds;
        if let Some(latency_us) = &all.latency_us {
            status.commit_p50_us = latency_us.value_at_quantile(0.5);
            status.commit_p99_us = latency_us.value_at_quantile(0.99);
            status.commit_max_us = latency_us.max();
        }
    }
}
