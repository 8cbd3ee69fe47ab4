//! The time that a series of time stamps gives good reason to believe in.

/// A gap of up to a minute is never taken for a step of the clock.
pub(super) const TOLERANCE_US: u64 = 60_000_000;

/// Adds up the time from each stamp to the next, in the order of the log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Timeline {
    pub(crate) elapsed_us: u64,
    pub(crate) last_us: Option<u64>,
}

impl Timeline {
    /// Whether a gap is so long that it would expire everything before it by itself.
    pub(crate) fn is_leap(gap_us: u64, lifetime_us: u64) -> bool {
        gap_us > lifetime_us.max(TOLERANCE_US)
    }

    /// Moves on to the next stamp. Neither a leap nor a step back adds any time.
    pub(crate) fn add(&mut self, time_us: u64, lifetime_us: u64) {
        let gap_us = self.last_us.replace(time_us).map_or(0, |last| time_us.saturating_sub(last));
        if !Timeline::is_leap(gap_us, lifetime_us) {
            self.elapsed_us = self.elapsed_us.saturating_add(gap_us);
        }
    }
}
