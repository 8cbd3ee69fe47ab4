//! Decides which segment to heal, to compress or to seal next.

use std::collections::HashMap;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use inkwal_proto::{Problem, Reason};
use inkwal_wal::raw::{Rewrite, Segment, SegmentId, View};
use tokio::sync::Notify;
use tokio::time::{Instant, sleep, sleep_until};

use super::erasing;
use super::rewrite::{Urgency, finish_erasures, rewrite};
use crate::committer::Committer;
use crate::os::{logging, problem};
use crate::state::Daemon;

/// A busy log is looked at no more often than this.
const INTERVAL: Duration = Duration::from_millis(500);
/// A smaller segment would hardly shrink, since its header and its parity alone take 20 KiB.
const MIN_BYTES: u64 = 64 << 10;
/// A segment that has been active for so long is sealed, so that it can be compressed.
const SEAL_AGE: Duration = Duration::from_secs(24 * 3600);
/// How long a segment waits after its rewrite has found no room, or has failed otherwise.
const RETRY: [Duration; 2] = [Duration::from_secs(10), Duration::from_secs(3600)];

/// The same for an erasure, and the key under which its failure is reported.
const ERASURE_RETRY: Duration = Duration::from_secs(60);
const ERASURE: &str = "erasure";

struct Scheduler<'a> {
    daemon: &'a Arc<Daemon>,
    committer: &'a Committer,
    /// The segments that are not to be tried again before some time.
    postponed: HashMap<SegmentId, Instant>,
    /// The active segment, and when it is to be sealed.
    seal_due: Option<(SegmentId, Instant)>,
    /// When to try again an erasure that has failed.
    erasure_due: Option<Instant>,
    /// What compression leaves of this journal's events, once that has been sampled.
    ratio: Option<f64>,
}

/// Never returns. It does not wake while the journal is idle and nothing is due.
pub(crate) async fn run(daemon: &Arc<Daemon>, committer: &Committer) {
    let (mut commits, mut settings) = (daemon.commits.clone(), daemon.settings.subscribe());
    let damage = Arc::new(Notify::new());
    let signal = damage.clone();
    daemon.reader.compressed().on_damage(move |_| signal.notify_one());
    let (postponed, seal_due, erasure_due, ratio) = Default::default();
    let mut scheduler = Scheduler { daemon, committer, postponed, seal_due, erasure_due, ratio };
    loop {
        let due = scheduler.catch_up().await;
        let timer = async {
            match due {
                Some(due) => sleep_until(due).await,
                None => pending().await,
            }
        };
        tokio::select! {
            _ = commits.changed() => sleep(INTERVAL).await,
            _ = settings.changed() => {}
            () = damage.notified() => {}
            () = timer => {}
        }
    }
}

impl Scheduler<'_> {
    /// Does all that is due. Returns when more will be, even if nothing happens meanwhile.
    async fn catch_up(&mut self) -> Option<Instant> {
        self.postponed.retain(|_, until| *until > Instant::now());
        let erasure_due = self.finish_erasures().await;
        while let Some((segment, urgency)) = self.next_rewrite() {
            let outcome = rewrite(self.daemon, segment, urgency).await;
            self.postpone_if_failed(&segment, outcome);
        }
        let view = self.daemon.reader.view();
        let seal_due = match self.daemon.config().compresses(view.manifest.version) {
            true => self.seal_if_due(view.active()).await,
            false => None,
        };
        self.estimate_saving(&view).await;
        self.postponed.values().copied().chain(seal_due).chain(erasure_due).min()
    }

    /// Goes on with an erasure that a crash or a failure has left. Returns when to try again.
    async fn finish_erasures(&mut self) -> Option<Instant> {
        self.erasure_due.take_if(|due| *due <= Instant::now());
        if !erasing::is_unfinished(&self.daemon.reader) {
            self.daemon.health.clear(ERASURE);
            return None;
        }
        if self.erasure_due.is_none()
            && let Err(problem) = finish_erasures(self.daemon).await
        {
            let message = format!("erased events are hidden, but are still on disk: {problem}");
            self.daemon.health.report(ERASURE, message);
            self.erasure_due = Some(Instant::now() + ERASURE_RETRY);
        }
        self.erasure_due
    }

    /// Healing comes first, and goes on when compression is off.
    fn next_rewrite(&self) -> Option<(Segment, Urgency)> {
        let (view, compressed) = (self.daemon.reader.view(), self.daemon.reader.compressed());
        let mut ready =
            view.manifest.sealed.iter().filter(|it| !self.postponed.contains_key(&it.id));
        let damaged = compressed.damaged();
        if let Some(segment) = ready.clone().find(|it| damaged.iter().any(|(id, _)| *id == it.id)) {
            return Some((*segment, Urgency::Now));
        }
        if !self.daemon.config().compresses(view.manifest.version) {
            return None;
        }
        let segment = ready.find(|segment| self.is_worth_compressing(segment))?;
        Some((*segment, Urgency::Background))
    }

    fn is_worth_compressing(&self, segment: &Segment) -> bool {
        segment.end_offset >= MIN_BYTES
            && self.daemon.reader.compressed().file_bytes(segment.id).is_none()
    }

    fn postpone_if_failed(&mut self, segment: &Segment, outcome: Result<(), Problem>) {
        let Err(problem) = outcome else { return };
        let lacks_room = problem.reason() == Reason::NoSpace;
        // The status already tells of a full disk and of damage.
        if !lacks_room && problem.reason() != Reason::Damaged {
            logging::warn(format_args!("cannot compress {}: {problem}", segment.file_name()));
        }
        self.postponed.insert(segment.id, Instant::now() + RETRY[usize::from(!lacks_room)]);
    }

    /// Seals the active segment of a journal that is seldom written. Otherwise says when it will.
    async fn seal_if_due(&mut self, active: Segment) -> Option<Instant> {
        let has_events = active.end_seq > active.first_seq;
        if active.end_offset < MIN_BYTES || !has_events || self.postponed.contains_key(&active.id) {
            return None;
        }
        if self.seal_due.is_none_or(|(id, _)| id != active.id) {
            let open = move |daemon: &Daemon| daemon.reader.open(&active).map_err(problem);
            let created_us = self.daemon.off_thread(open).await.ok()?.header.created_us;
            let created = SystemTime::UNIX_EPOCH + Duration::from_micros(created_us);
            let age = created.elapsed().unwrap_or_default();
            self.seal_due = Some((active.id, Instant::now() + SEAL_AGE.saturating_sub(age)));
        }
        let (_, due) = self.seal_due?;
        if due > Instant::now() {
            return Some(due);
        }
        let sealed = self.committer.run(|journal| journal.rotate()).await;
        self.postpone_if_failed(&active, sealed);
        None
    }

    /// Tells the operator of a journal of format 1 what compression would save.
    async fn estimate_saving(&mut self, view: &View) {
        let is_undecided = view.manifest.version == 1 && self.daemon.config().compression.is_none();
        let plain = view.segments().filter(|it| is_undecided && self.is_worth_compressing(it));
        let plain = Vec::from_iter(plain);
        if let Some(&largest) = plain.iter().max_by_key(|segment| segment.end_offset)
            && self.ratio.is_none()
        {
            let identity = self.committer.identity.clone();
            let sample =
                move |it: &Daemon| Rewrite::sample(&it.reader, &identity, largest).map_err(problem);
            self.ratio = Some(self.daemon.off_thread(sample).await.unwrap_or(1.0));
        }
        let bytes: u64 = plain.iter().map(|segment| segment.end_offset).sum();
        let saving = bytes as f64 * (1.0 - self.ratio.unwrap_or(1.0));
        self.committer.rewrites.likely_saving_bytes.store(saving as u64, Ordering::Relaxed);
    }
}
