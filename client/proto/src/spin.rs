//! Decides whether a thread stays awake while it waits for its peer.
//!
//! Waking a thread can take a fifth as long as a fast disk's write, and a lone producer pays for
//! that twice with each append. So if the last wait was short, a thread looks again for a moment
//! instead of sleeping.

use std::thread;
use std::time::{Duration, Instant};

/// If giving up the processor takes this long, another program wants all of it.
const CROWDED: Duration = Duration::from_millis(1);
/// Spinning is then left off for the shorter time. Each time that it is crowded out again soon after,
/// the rest is four times as long, up to the longer one.
const REST: [Duration; 2] = [Duration::from_millis(10), Duration::from_secs(3)];

/// What one thread has learnt from its waits.
#[derive(Debug, Clone, Copy)]
pub struct Spin {
    limit: Duration,
    /// When the last wait ended, if that was within the limit.
    quick_end: Option<Instant>,
    rest: Duration,
    rest_end: Option<Instant>,
}

impl Spin {
    /// `limit` is the longest that the thread stays awake in one wait.
    pub const fn new(limit: Duration) -> Self {
        Spin { limit, quick_end: None, rest: REST[0], rest_end: None }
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
            let is_again = self.rest_end.is_some_and(|end| at < end + self.rest);
            self.rest = if is_again { REST[1].min(4 * self.rest) } else { REST[0] };
            self.rest_end = Some(at + took + self.rest);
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
    fn it_rests_for_longer_and_longer_while_another_program_keeps_the_processor() {
        let (mut spin, mut now) = (Spin::new(LIMIT), Instant::now());
        spin.ended(now, now);
        spin.gave_way(now, CROWDED / 2);
        assert!(spin.is_due(now, now));
        for rest_ms in [10, 40, 160, 640, 2560, 3000] {
            spin.gave_way(now, CROWDED);
            now += CROWDED + Duration::from_millis(rest_ms);
            assert!(!spin.is_due(now, now));
            now += LIMIT;
            assert!(spin.is_due(now, now));
        }
        spin.gave_way(now + REST[1], CROWDED);
        assert_eq!(spin.rest, REST[0]);
    }
}
