//! How much a connection may have unanswered before it is no longer read.
//!
//! A producer that waits for each receipt also waits for the commit under way, and for all that
//! shares its own. So while such producers are about, deep pipelines share a narrow window.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

/// Requests and their bytes.
pub(super) type Window = (usize, usize);

const WIDE: Window = (1024, 256 << 10);
/// What each connection may still have when memory is short, or each request takes its own sync.
/// One that has never had more requests than this is taken to wait for its receipts.
pub(super) const SMALL: Window = (16, 8 << 10);
/// The requests that all deep pipelines may have between them, beside a producer that waits.
const SHARED_REQUESTS: usize = 192;
/// For how long after such a producer's request that holds.
const COURTESY: Duration = Duration::from_secs(1);

/// What is known of all connections.
#[derive(Debug, Default)]
pub(super) struct Traffic {
    deep_count: Cell<usize>,
    narrow_until: Cell<Option<Instant>>,
}

/// One connection's part in the traffic.
#[derive(Debug)]
pub(super) struct Pace {
    traffic: Rc<Traffic>,
    is_deep: bool,
}

impl Pace {
    pub(super) fn new(traffic: Rc<Traffic>) -> Self {
        Pace { traffic, is_deep: false }
    }

    /// Notes that more requests were taken, so that so many are now unanswered.
    pub(super) fn took(&mut self, unanswered: usize, now: Instant) {
        let Traffic { deep_count, narrow_until } = &*self.traffic;
        if unanswered > SMALL.0 && !self.is_deep {
            self.is_deep = true;
            deep_count.set(deep_count.get() + 1);
        } else if !self.is_deep {
            narrow_until.set(Some(now + COURTESY));
        }
    }

    /// Its window, while memory is not short.
    pub(super) fn window(&self, now: impl FnOnce() -> Instant) -> Window {
        let Traffic { deep_count, narrow_until } = &*self.traffic;
        if self.is_deep && narrow_until.get().is_some_and(|until| now() < until) {
            return ((SHARED_REQUESTS / deep_count.get()).max(2 * SMALL.0), WIDE.1);
        }
        WIDE
    }
}

impl Drop for Pace {
    fn drop(&mut self) {
        let deep_count = &self.traffic.deep_count;
        deep_count.set(deep_count.get() - usize::from(self.is_deep));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deep_pipelines_share_a_narrow_window_only_while_another_producer_waits() {
        let (traffic, start) = (Rc::new(Traffic::default()), Instant::now());
        let mut deep = Vec::from_iter((0..20).map(|_| Pace::new(traffic.clone())));
        for pace in &mut deep {
            pace.took(256, start);
            pace.took(1, start);
        }
        assert_eq!(deep[0].window(|| start), WIDE);

        let mut lone = Pace::new(traffic.clone());
        lone.took(1, start);
        assert_eq!(lone.window(|| start), WIDE);
        for (count, requests) in [(20, 32), (4, 48), (1, 192)] {
            deep.truncate(count);
            assert_eq!(deep[0].window(|| start).0, requests);
        }
        assert_eq!(deep[0].window(|| start + COURTESY), WIDE);
    }
}
