//! What each listener has taken, refused and still holds, and its warnings.

use std::fmt::Display;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use inkwal_proto::prometheus::{Page, labels};

use crate::failure::{log, log_has_room};

/// A listener warns no more often than this, so that a sender cannot flood the gateway's own log.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(crate) struct Count(AtomicU64);

impl Count {
    pub(crate) fn add(&self, count: u64) {
        self.0.fetch_add(count, Ordering::Relaxed);
    }

    pub(crate) fn subtract(&self, count: u64) {
        self.0.fetch_sub(count, Ordering::Relaxed);
    }

    fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// One listener's counts. [`Metrics::to_prometheus`] says what each means.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    kind: &'static str,
    address: String,
    pub(crate) taken: Count,
    pub(crate) refused: Count,
    pub(crate) unknown: Count,
    pub(crate) waiting: Count,
    pub(crate) turned_away: Count,
    last_warning: Mutex<Option<Instant>>,
}

impl Counters {
    pub(crate) fn warn(&self, message: impl Display) {
        let mut last = self.last_warning.lock().unwrap_or_else(PoisonError::into_inner);
        if last.is_none_or(|last| last.elapsed() >= WARNING_INTERVAL) && log_has_room() {
            *last = Some(Instant::now());
            log(format_args!("{}: {message}", self.address));
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Metrics(Mutex<Vec<Arc<Counters>>>);

impl Metrics {
    pub(crate) fn add(&self, kind: &'static str, address: impl Display) -> Arc<Counters> {
        let counters =
            Arc::new(Counters { kind, address: address.to_string(), ..Counters::default() });
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(counters.clone());
        counters
    }

    fn listeners(&self) -> Vec<Arc<Counters>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Such as "syslog on /run/audit, http on 127.0.0.1:4318".
    pub(crate) fn describe_listeners(&self) -> String {
        let describe = |one: &Arc<Counters>| format!("{} on {}", one.kind, one.address);
        Vec::from_iter(self.listeners().iter().map(describe)).join(", ")
    }

    pub(crate) fn waiting(&self) -> u64 {
        self.listeners().iter().map(|listener| listener.waiting.get()).sum()
    }

    pub(crate) fn to_prometheus(&self) -> Page {
        let (mut page, listeners) = (Page::new("inkwal_gateway"), self.listeners());
        let mut family = |name: &str, help: &str, count: fn(&Counters) -> &Count| {
            let sample = |one: &Arc<Counters>| {
                (labels(&[("kind", one.kind), ("listener", &one.address)]), count(one).get())
            };
            page.family(name, help, listeners.iter().map(sample));
        };
        family("taken_total", "Events that the daemon has acknowledged.", |one| &one.taken);
        family("refused_total", "Requests and messages that were not stored.", |one| &one.refused);
        family("unknown_total", "Events whose outcome was unknown.", |one| &one.unknown);
        family("waiting", "Events that are read and not yet acknowledged.", |one| &one.waiting);
        family("turned_away_total", "Connections that were past a limit.", |one| &one.turned_away);
        page
    }
}
