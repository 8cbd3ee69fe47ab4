//! Follows the wall clock's steps, and works out ages that do not depend on them.

use inkwal_proto::Seq;
use inkwal_proto::units::micros;
use nix::time::{ClockId, clock_gettime};

use super::timeline::TOLERANCE_US;

/// A smaller difference between the two clocks is noise from reading one after the other.
const STEP_US: u64 = 1_000_000;
/// Nothing can measure how long the daemon was stopped. The wall clock's word on that counts only
/// after this long, which gives a time service the chance to correct it.
const PROBATION_US: u64 = 3600 * 1_000_000;
const MAX_ERAS: usize = 1024;

/// Both clocks at one moment.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Reading {
    pub(crate) wall_us: u64,
    /// The time since the boot, which includes any time that the machine slept.
    pub(crate) steady_us: u64,
}

impl Reading {
    pub(crate) fn at(wall_us: u64) -> Self {
        let steady = clock_gettime(ClockId::CLOCK_BOOTTIME);
        Reading { wall_us, steady_us: steady.map_or(0, |time| micros(time.into())) }
    }

    /// What the wall clock would show at `later` if nobody set it.
    fn wall_at(&self, later: Reading) -> u64 {
        self.wall_us.saturating_add(later.steady_us.saturating_sub(self.steady_us))
    }
}

/// The time from one step of the wall clock to the next.
#[derive(Debug, Clone, Copy)]
struct Era {
    first_seq: Seq,
    began: Reading,
}

/// What the log says of the time between an event and the last commit before the start.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Past {
    /// The believable time from the event to that commit.
    pub(crate) elapsed_us: u64,
    /// That commit's time stamp.
    pub(crate) last_us: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Age {
    /// The age that there is good reason to believe in. Only this one makes anything expire.
    pub(crate) proven_us: u64,
    /// The age by the wall clock alone, or `None` if the time stamp lies in its future.
    pub(crate) apparent_us: Option<u64>,
}

impl Age {
    /// Whether the wall clock says that the lifetime is over, while elapsed time does not agree.
    pub(crate) fn is_disputed(&self, lifetime_us: u64) -> bool {
        let is_far_ahead = |apparent_us: u64| {
            apparent_us >= lifetime_us && apparent_us > self.proven_us.saturating_add(STEP_US)
        };
        self.proven_us < lifetime_us && self.apparent_us.is_some_and(is_far_ahead)
    }
}

/// The wall clock's history since the start, up to its latest reading.
#[derive(Debug, Clone)]
pub(crate) struct Clock {
    start: Era,
    /// Oldest first, and never empty.
    eras: Vec<Era>,
    pub(crate) now: Reading,
}

impl Clock {
    /// `next_seq` is the number that the first event after the start gets.
    pub(crate) fn new(now: Reading, next_seq: Seq) -> Self {
        let start = Era { first_seq: next_seq, began: now };
        Clock { start, eras: vec![start], now }
    }

    /// Takes a new reading. Call it before each commit, so that every event lies in the right era.
    pub(crate) fn observe(&mut self, now: Reading, next_seq: Seq) {
        self.now = now;
        let has_stepped = |era: &Era| era.began.wall_at(now).abs_diff(now.wall_us) > STEP_US;
        if self.eras.last().is_some_and(has_stepped) {
            self.eras.pop_if(|era| era.first_seq == next_seq);
            self.eras.push(Era { first_seq: next_seq, began: now });
        }
        if self.eras.len() > MAX_ERAS {
            // The two oldest become one, with the slower clock, so that no age is overstated.
            let second = self.eras.remove(1);
            if second.began.wall_at(now) < self.eras[0].began.wall_at(now) {
                self.eras[0].began = second.began;
            }
        }
    }

    pub(crate) fn is_before_start(&self, seq: Seq) -> bool {
        seq < self.start.first_seq
    }

    /// The age of event `seq`, which was stamped `time_us` and is to be kept for `lifetime_us`.
    /// `past` matters only if the event was written before the start.
    pub(crate) fn age(&self, seq: Seq, time_us: u64, lifetime_us: u64, past: Past) -> Age {
        let later = self.eras.partition_point(|era| era.first_seq <= seq);
        let proven_us = match self.eras[..later].last() {
            Some(era) => {
                let ended = self.eras.get(later).map_or(self.now, |next| next.began);
                let since_end_us = self.now.steady_us.saturating_sub(ended.steady_us);
                era.began.wall_at(self.now).saturating_sub(time_us).max(since_end_us)
            }
            None => self.uptime_us() + self.age_at_start(time_us, lifetime_us, past),
        };
        Age { proven_us, apparent_us: self.now.wall_us.checked_sub(time_us) }
    }

    fn age_at_start(&self, time_us: u64, lifetime_us: u64, past: Past) -> u64 {
        // Of the clock as it was at the start and as it is now, the slower one counts. A clock
        // that started out behind the log was wrong then, so the log's last stamp stands in.
        let by_present_us = self.now.wall_us.saturating_sub(self.uptime_us());
        let start_us = by_present_us.min(self.start.began.wall_us.max(past.last_us));
        let believable_us = match self.uptime_us() < PROBATION_US {
            true => TOLERANCE_US,
            false => lifetime_us.saturating_mul(2).max(TOLERANCE_US),
        };
        let stopped_us = Some(start_us.saturating_sub(past.last_us));
        let stopped_us = stopped_us.filter(|stopped_us| *stopped_us <= believable_us).unwrap_or(0);
        let by_log_us = past.elapsed_us.saturating_add(stopped_us);
        start_us.checked_sub(time_us).map_or(by_log_us, |by_wall_us| by_wall_us.min(by_log_us))
    }

    /// The age of a time stamp from before the start, by the wall clock without the steps forward
    /// that it has made since. `None` if the stamp lies in the future.
    pub(crate) fn age_by_start_us(&self, time_us: u64) -> Option<u64> {
        self.start.began.wall_at(self.now).min(self.now.wall_us).checked_sub(time_us)
    }

    fn uptime_us(&self) -> u64 {
        self.now.steady_us.saturating_sub(self.start.began.steady_us)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOUR: u64 = 3600 * 1_000_000;
    const TODAY: u64 = 500_000 * HOUR;
    const DAY: u64 = 24 * HOUR;

    fn reading(wall_us: u64, steady_us: u64) -> Reading {
        Reading { wall_us, steady_us }
    }

    #[test]
    fn steps_in_either_direction_change_the_age_of_nothing_written_since_the_start() {
        let mut clock = Clock::new(reading(TODAY, 0), Seq(1));
        let stamps = [TODAY, TODAY + 9000 * DAY, TODAY - 9000 * DAY, TODAY + 3 * HOUR];
        for (hour, wall_us) in (0..).zip(stamps) {
            clock.observe(reading(wall_us, hour * HOUR), Seq(hour + 1));
        }
        clock.observe(reading(TODAY + 50 * DAY, 4 * HOUR), Seq(5));
        let age = |seq: u64| clock.age(Seq(seq), stamps[seq as usize - 1], DAY, Past::default());
        assert_eq!([1, 2, 3, 4].map(|seq| age(seq).proven_us / HOUR), [4, 3, 2, 1]);
        assert_eq!([1, 2].map(|seq| age(seq).is_disputed(DAY)), [true, false]);
    }

    #[test]
    fn the_time_that_the_daemon_was_stopped_counts_after_an_hour_unless_it_is_absurd() {
        let past = Past { elapsed_us: 5 * HOUR, last_us: TODAY };
        for (stopped_hours, uptime_hours, age_hours) in [(30, 0, 5), (30, 1, 36), (900, 1, 6)] {
            let (start_us, uptime_us) = (TODAY + stopped_hours * HOUR, uptime_hours * HOUR);
            let mut clock = Clock::new(reading(start_us, 0), Seq(9));
            clock.observe(reading(start_us + uptime_us, uptime_us), Seq(9));
            assert_eq!(clock.age(Seq(1), TODAY - 5 * HOUR, DAY, past).proven_us / HOUR, age_hours);
        }
    }

    #[test]
    fn a_stamp_in_the_future_is_as_old_as_the_log_after_it_shows() {
        let clock = Clock::new(reading(TODAY, 0), Seq(9));
        let past = Past { elapsed_us: 3 * DAY, last_us: TODAY };
        assert_eq!(clock.age(Seq(1), TODAY + 9000 * DAY, DAY, past).proven_us, 3 * DAY);
    }
}
