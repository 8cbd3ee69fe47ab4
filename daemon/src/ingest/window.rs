//! How much a connection may have unanswered before it is no longer read.
//!
//! A producer that waits for each receipt also waits for the commit under way, and for all that
//! shares its own. So while such producers are about, deep pipelines share a narrow window.

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use crate::journal::Submission;
use crate::shares::Account;

/// Some requests and their size. A window is the largest load that may be unanswered.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Load {
    pub(super) requests: usize,
    pub(super) bytes: usize,
}

impl Load {
    pub(super) fn of(submission: &Submission) -> Self {
        Load { requests: submission.counters().len(), bytes: submission.size_bytes() }
    }

    pub(super) fn plus(self, other: Load) -> Self {
        Load { requests: self.requests + other.requests, bytes: self.bytes + other.bytes }
    }

    pub(super) fn minus(self, other: Load) -> Self {
        Load { requests: self.requests - other.requests, bytes: self.bytes - other.bytes }
    }

    /// How many more requests this window takes beside a load.
    pub(super) fn room_beside(self, load: Load) -> usize {
        if load.bytes < self.bytes { self.requests.saturating_sub(load.requests) } else { 0 }
    }
}

const WIDE: Load = Load { requests: 1024, bytes: 2 << 20 };
/// What each connection may still have when memory is short, or each request takes its own sync.
/// One that has lately stayed within this is taken to wait for its receipts.
pub(super) const SMALL: Load = Load { requests: 16, bytes: 8 << 10 };
/// The requests that all deep pipelines may have between them, beside a producer that waits.
const SHARED_REQUESTS: usize = 192;
/// The bytes that each of them may have then.
const NARROW_BYTES: usize = 256 << 10;
/// What all connections of one user may have together, while another user is connected.
const USER_WIDE: Load = Load { requests: 8192, bytes: 2 << 20 };
/// The same, while a producer of another user waits for each receipt. A request can be made costly
/// with a key or a new stream, so this is few enough that even those take less than one write.
const USER_NARROW: Load = Load { requests: 32, bytes: 64 << 10 };
/// For how long a request says something about the traffic.
const LATELY: Duration = Duration::from_millis(100);

/// What is known of all connections.
#[derive(Debug, Default)]
pub(super) struct Traffic {
    census: Cell<Census>,
    /// The last two users who had a producer that waits, newest first, and until when each counts.
    waiting: Cell<[Option<(Account, Instant)>; 2]>,
}

/// How many pipelines have been deep in this period, and in the one before.
#[derive(Debug, Clone, Copy, Default)]
struct Census {
    since: Option<Instant>,
    count: usize,
    count_before: usize,
}

/// One connection's part in the traffic.
#[derive(Debug)]
pub(super) struct Pace {
    traffic: Rc<Traffic>,
    account: Account,
    last_deep: Option<Instant>,
}

impl Pace {
    pub(super) fn new(traffic: Rc<Traffic>, account: Account) -> Self {
        Pace { traffic, account, last_deep: None }
    }

    /// Notes that more requests were taken, so that this much is now unanswered.
    pub(super) fn took(&mut self, Load { requests, bytes }: Load, now: Instant) {
        let is_recent = |then: Option<Instant>| then.is_some_and(|then| now < then + LATELY);
        if requests > SMALL.requests {
            let mut census = self.traffic.census.get();
            if !is_recent(census.since) {
                census = Census { since: Some(now), count: 0, count_before: census.count };
            }
            census.count += usize::from(self.last_deep.replace(now) < census.since);
            self.traffic.census.set(census);
        } else if bytes <= SMALL.bytes && !is_recent(self.last_deep) {
            self.traffic.waiting.set([Some((self.account, now + LATELY)), self.other_waiting()]);
        }
    }

    fn other_waiting(&self) -> Option<(Account, Instant)> {
        self.traffic.waiting.get().into_iter().flatten().find(|(user, _)| *user != self.account)
    }

    /// The window that it shares with its user's other connections.
    pub(super) fn user_window(&self, now: Instant) -> Load {
        if self.other_waiting().is_some_and(|(_, until)| now < until) {
            USER_NARROW
        } else {
            USER_WIDE
        }
    }

    /// Its window, while memory is not short.
    pub(super) fn window(&self, now: Instant) -> Load {
        if self.traffic.waiting.get()[0].is_none_or(|(_, until)| now >= until) {
            return WIDE;
        }
        let Census { count, count_before, .. } = self.traffic.census.get();
        let share = SHARED_REQUESTS / count.max(count_before).max(1);
        Load { requests: share.max(2 * SMALL.requests), bytes: NARROW_BYTES }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ONE: Load = Load { requests: 1, bytes: 300 };
    const MANY: Load = Load { requests: 256, bytes: 80_000 };

    fn paces<const COUNT: usize>() -> [Pace; COUNT] {
        let traffic = Rc::new(Traffic::default());
        std::array::from_fn(|_| Pace::new(traffic.clone(), Account::User(1)))
    }

    #[test]
    fn only_a_producer_that_waits_narrows_the_others_and_not_for_long() {
        let ([mut deep, mut import, mut lone], now) = (paces(), Instant::now());
        deep.took(MANY, now);
        deep.took(ONE, now);
        import.took(Load { requests: 1, bytes: 512 << 10 }, now);
        assert_eq!(deep.window(now), WIDE);
        lone.took(ONE, now);
        assert_eq!(deep.window(now).requests, SHARED_REQUESTS);
        assert_eq!(deep.window(now + LATELY), WIDE);
        // One that no longer pipelines is owed the same.
        deep.took(ONE, now + LATELY);
        assert_eq!(import.window(now + LATELY).requests, SHARED_REQUESTS);
    }

    #[test]
    fn a_users_connections_share_a_narrow_window_only_while_another_user_waits() {
        let ([mut crowd], now) = (paces(), Instant::now());
        let mut other = Pace::new(crowd.traffic.clone(), Account::User(2));
        crowd.took(ONE, now);
        assert_eq!(crowd.user_window(now), USER_WIDE);
        other.took(ONE, now);
        crowd.took(ONE, now);
        assert_eq!([now, now + LATELY].map(|at| crowd.user_window(at)), [USER_NARROW, USER_WIDE]);
    }

    #[test]
    fn the_narrow_window_is_shared_among_the_pipelines_that_are_busy() {
        let ([mut lone, mut deep @ ..], mut now) = (paces::<21>(), Instant::now());
        for (busy, requests) in [(20, 32), (4, 48), (1, 192)] {
            for _ in 0..6 {
                now += LATELY / 2;
                deep[..busy].iter_mut().for_each(|pace| pace.took(MANY, now));
            }
            lone.took(ONE, now);
            assert_eq!(deep[0].window(now).requests, requests);
        }
    }
}
