//! Decides whether a thread stays awake while it waits for its peer.
//!
//! Waking a thread can take a fifth as long as a fast disk's write, and a lone producer pays for
//! that twice with each append. So if the last wait was short, a thread looks again for a moment
//! instead of sleeping.

use std::thread;
use std::time::{Duration, Instant};

/// If giving up the processor takes this long, another program wants all of it.
const CROWDED: Duration = Duration::from_millis(1);
/// Spinning is then left off for this many times as long as it has cost.
const REST_FACTOR: u32 = 30;

/// What one thread has learnt from its waits.
#[derive(Debug, Clone, Copy)]
pub struct Spin {
    limit: Duration,
    /// When the last wait ended, if that was within the limit.
    quick_end: Option<Instant>,
    rest_end: Option<Instant>,
}

impl Spin {
    /// `limit` is the longest that the thread stays awake in one wait.
    pub const fn new(limit: Duration) -> Self {
        Spin { limit, quick_end: None, rest_end: None }
    }

    /// When the last wait ended, if it was a short one.
    pub fn quick_end(&self) -> Option<Instant> {
        self.quick_end
    }

    /// Whether a wait that began then is to look once more without sleeping. If so, this first
    /// gives way to other threads, since the peer may be waiting for this very processor.
    pub fn goes_on(&mut self, began: Instant) -> bool {
        let now = Instant::now();
        let goes_on = self.is_due(began, now);
        if goes_on {
            thread::yield_now();
            self.gave_way(now, now.elapsed());
        }
        goes_on
    }

    /// Notes the end of a wait.
    pub fn ended(&mut self, began: Instant, now: Instant) {
        self.quick_end = (now < began + self.limit).then_some(now);
    }

    fn is_due(&self, began: Instant, now: Instant) -> bool {
        self.quick_end.is_some() && now < began + self.limit && self.rest_end < Some(now)
    }

    fn gave_way(&mut self, at: Instant, took: Duration) {
        if took >= CROWDED {
            self.rest_end = Some(at + REST_FACTOR * took.min(100 * CROWDED));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMIT: Duration = Duration::from_micros(100);

    #[test]
    fn it_spins_only_after_a_short_wait_and_only_up_to_its_limit() {
        let (mut spin, now) = (Spin::new(LIMIT), Instant::now());
        assert!(!spin.is_due(now, now));
        spin.ended(now, now + LIMIT / 2);
        assert!(spin.is_due(now, now) && !spin.is_due(now, now + LIMIT));
        spin.ended(now, now + LIMIT);
        assert!(!spin.is_due(now, now));
    }

    #[test]
    fn it_rests_once_another_program_has_kept_the_processor() {
        let (mut spin, now) = (Spin::new(LIMIT), Instant::now());
        spin.ended(now, now);
        spin.gave_way(now, CROWDED / 2);
        assert!(spin.is_due(now, now));
        spin.gave_way(now, CROWDED);
        let later = [1, REST_FACTOR + 1].map(|times| now + times * CROWDED);
        assert_eq!(later.map(|then| spin.is_due(then, then)), [false, true]);
    }
}
