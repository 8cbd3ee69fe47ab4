//! Follows the wall clock's steps, and works out ages that do not depend on them.

use inkwal_proto::Seq;
use inkwal_proto::units::micros;
use nix::time::{ClockId, clock_gettime};

use super::steps::{Step, Steps};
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

    fn has_stepped_by(&self, later: Reading) -> bool {
        self.wall_at(later).abs_diff(later.wall_us) > STEP_US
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

/// What the log knows of the wall clock.
#[derive(Debug, Clone)]
struct Recorded {
    /// The steps before the start, and the last time stamp before it.
    steps: Steps,
    last_us: Option<u64>,
    /// Whether a commit has followed the start.
    covers_start: bool,
    /// A reading since which the log has recorded every step.
    since: Reading,
}

/// The wall clock's history since the start, up to its latest reading.
#[derive(Debug, Clone)]
pub(crate) struct Clock {
    start: Era,
    /// Oldest first, and never empty.
    eras: Vec<Era>,
    pub(crate) now: Reading,
    next_seq: Seq,
    /// `None` while steps are not being recorded, as under a simulated clock.
    recorded: Option<Recorded>,
}

impl Clock {
    /// `next_seq` is the number that the first event after the start gets.
    pub(crate) fn new(now: Reading, next_seq: Seq) -> Self {
        let start = Era { first_seq: next_seq, began: now };
        Clock { start, eras: vec![start], now, next_seq, recorded: None }
    }

    /// Takes over what the log held at the start, and has new steps recorded from now on.
    pub(crate) fn resume(&mut self, steps: Steps, last_us: Option<u64>) {
        self.recorded =
            Some(Recorded { steps, last_us, covers_start: false, since: self.start.began });
    }

    /// The steps that the next commit has to record.
    pub(crate) fn unrecorded_steps(&self) -> Vec<Step> {
        let Some(recorded) = &self.recorded else { return Vec::new() };
        let step = |from_us: u64, to_us: u64, restarted_us| {
            let by_us = to_us.wrapping_sub(from_us).cast_signed();
            Step { first_seq: self.next_seq, by_us, restarted_us }
        };
        let (mut steps, start_us) = (Vec::new(), self.start.began.wall_us);
        if let Some(last_us) = recorded.last_us.filter(|_| !recorded.covers_start) {
            if last_us.saturating_sub(start_us) > STEP_US {
                steps.push(step(last_us, start_us, None));
            } else if start_us.saturating_sub(last_us) > TOLERANCE_US && self.is_on_probation() {
                steps.push(step(last_us, start_us, Some(start_us)));
            }
        }
        if recorded.since.has_stepped_by(self.now) {
            steps.push(step(recorded.since.wall_at(self.now), self.now.wall_us, None));
        }
        steps
    }

    /// Whether the clock has been set, while the daemon ran, since the last commit.
    pub(crate) fn has_stepped_since_commit(&self) -> bool {
        self.recorded.as_ref().is_some_and(|recorded| recorded.since.has_stepped_by(self.now))
    }

    /// Notes that a commit has recorded those steps.
    pub(crate) fn mark_recorded(&mut self) {
        if let Some(recorded) = &mut self.recorded {
            recorded.covers_start = true;
            if recorded.since.has_stepped_by(self.now) {
                recorded.since = self.now;
            }
        }
    }

    /// Takes a new reading. Call it before each commit, so that every event lies in the right era.
    pub(crate) fn observe(&mut self, now: Reading, next_seq: Seq) {
        (self.now, self.next_seq) = (now, next_seq);
        if self.eras.last().is_some_and(|era| era.began.has_stepped_by(now)) {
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

    /// The time stamp of the last commit before the start, which may be a snapshot.
    pub(crate) fn last_commit_us(&self) -> Option<u64> {
        self.recorded.as_ref()?.last_us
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
            None => {
                let most_us = self.time_to_end_of_log_us(seq, time_us).unwrap_or(u64::MAX);
                let past = Past { elapsed_us: past.elapsed_us.min(most_us), ..past };
                self.uptime_us().saturating_add(self.age_at_start(time_us, lifetime_us, past))
            }
        };
        Age { proven_us, apparent_us: self.now.wall_us.checked_sub(time_us) }
    }

    /// The time from an event to the last commit before the start, without the recorded steps.
    /// `None` if that makes no sense, because some step was not recorded.
    fn time_to_end_of_log_us(&self, seq: Seq, time_us: u64) -> Option<u64> {
        let recorded = self.recorded.as_ref()?;
        let last_us = recorded.last_us?;
        // A restart does not end the probation of the stop before it.
        let is_doubted = |restarted_us: u64| {
            self.is_on_probation() && last_us.abs_diff(restarted_us) < PROBATION_US
        };
        let stepped_us = recorded.steps.after(seq, is_doubted);
        let elapsed_us = i128::from(last_us) - i128::from(time_us) - stepped_us;
        let is_plausible = elapsed_us >= -i128::from(TOLERANCE_US);
        u64::try_from(elapsed_us.max(0)).ok().filter(|_| is_plausible)
    }

    fn is_on_probation(&self) -> bool {
        self.uptime_us() < PROBATION_US
    }

    fn age_at_start(&self, time_us: u64, lifetime_us: u64, past: Past) -> u64 {
        // Of the clock as it was at the start and as it is now, the slower one counts. A clock
        // that started out behind the log was wrong then, so the log's last stamp stands in.
        let by_present_us = self.now.wall_us.saturating_sub(self.uptime_us());
        let start_us = by_present_us.min(self.start.began.wall_us.max(past.last_us));
        let believable_us = match self.is_on_probation() {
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

    /// How far earlier runs of the daemon saw the clock move ahead after event `seq`.
    pub(crate) fn stepped_ahead_us(&self, seq: Seq) -> u64 {
        let stepped_us = self.recorded.as_ref().map_or(0, |it| it.steps.after(seq, |_| false));
        u64::try_from(stepped_us.max(0)).unwrap_or(u64::MAX)
    }

    fn uptime_us(&self) -> u64 {
        self.now.steady_us.saturating_sub(self.start.began.steady_us)
    }
}

#[cfg(test)]
mod tests;
