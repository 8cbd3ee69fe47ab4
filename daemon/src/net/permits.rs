//! The limits on connections.

use std::collections::HashMap;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};

use inkwal_proto::{Problem, Reason};
use inkwal_wal::raw::lock;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::config::Config;
use crate::metrics::Metrics;

/// File descriptors that connections may not take, so that the log can always open its files.
const SPARE_FILES: u64 = 288;

/// Raises the limit on open files as far as it goes. Where that is not allowed, it stays.
pub(crate) fn raise_file_limit() {
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
}

#[derive(Debug)]
pub(crate) struct ConnectionLimiter {
    metrics: Arc<Metrics>,
    by_uid: Mutex<HashMap<u32, u32>>,
}

impl ConnectionLimiter {
    pub(crate) fn new(metrics: Arc<Metrics>) -> Arc<Self> {
        Arc::new(ConnectionLimiter { metrics, by_uid: Mutex::default() })
    }

    pub(crate) fn take(
        self: &Arc<Self>,
        uid: u32,
        config: &Config,
    ) -> Result<ConnectionPermit, Problem> {
        let total = &self.metrics.connections;
        let files = getrlimit(Resource::RLIMIT_NOFILE).map_or(u64::MAX, |(soft, _)| soft);
        let mut by_uid = lock(&self.by_uid);
        let (all, own) = (total.load(Ordering::Relaxed), by_uid.get(&uid).copied().unwrap_or(0));
        let limits = [
            (own.into(), config.max_connections_per_uid.into(), "max_connections_per_uid"),
            (all, config.max_connections.into(), "max_connections"),
            (all, files - SPARE_FILES.min(files / 2), "what the limit on open files allows"),
        ];
        if let Some((_, limit, name)) = limits.into_iter().find(|(used, limit, _)| used >= limit) {
            let message = format!("another connection would be past {name} ({limit})");
            return Err(Problem::new(Reason::Unavailable, message));
        }
        by_uid.insert(uid, own + 1);
        total.fetch_add(1, Ordering::Relaxed);
        Ok(ConnectionPermit { limiter: self.clone(), uid })
    }
}

/// One connection's place, until this is dropped.
#[derive(Debug)]
pub(crate) struct ConnectionPermit {
    limiter: Arc<ConnectionLimiter>,
    uid: u32,
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        let mut by_uid = lock(&self.limiter.by_uid);
        if let Some(own @ 2..) = by_uid.remove(&self.uid) {
            by_uid.insert(self.uid, own - 1);
        }
        self.limiter.metrics.connections.fetch_sub(1, Ordering::Relaxed);
    }
}
