//! Cuts time into intervals that follow the client's clock, through its changes of offset.

use inkwal_proto::{GroupingSpec, Problem, Reason};

const SECOND_US: i64 = 1_000_000;
const DAY_US: i64 = 86_400 * SECOND_US;
/// Keeps all sums of times far from the ends of an `i64`.
const MAX_LENGTH_US: i64 = 36_600 * DAY_US;
const MAX_OFFSETS: usize = 1024;

#[derive(Debug, Clone)]
pub(super) struct Intervals {
    length_us: i64,
    /// When each offset from UTC starts to hold, and the offset. The first also holds before that.
    offsets_us: Vec<(i64, i64)>,
}

impl Intervals {
    pub(super) fn new(spec: &GroupingSpec) -> Result<Option<Self>, Problem> {
        let Some(every_us) = spec.every_us else { return Ok(None) };
        let invalid = |message: &str| Err(Problem::new(Reason::Invalid, message));
        let Ok(length_us @ 1..=MAX_LENGTH_US) = i64::try_from(every_us) else {
            return invalid("an interval must be between a microsecond and 100 years long");
        };
        let offsets = spec.utc_offsets.iter();
        let offsets_us =
            Vec::from_iter(offsets.map(|it| (it.from_us, i64::from(it.seconds) * SECOND_US)));
        if offsets_us.len() > MAX_OFFSETS || !offsets_us.is_sorted() {
            return invalid("a count takes at most 1024 offsets from UTC, in the order of time");
        }
        Ok(Some(Intervals { length_us, offsets_us }))
    }

    pub(super) fn size_bytes(&self) -> usize {
        size_of_val(&self.offsets_us[..])
    }

    /// When the interval that holds this time starts.
    #[inline]
    pub(super) fn start_us(&self, time_us: i64) -> i64 {
        // 1970 began on a Thursday, and a week begins on a Monday.
        let origin_us = if self.length_us % (7 * DAY_US) == 0 { 4 * DAY_US } else { 0 };
        let begun = self.offsets_us.partition_point(|(from_us, _)| *from_us <= time_us).max(1);
        let mut offsets = self.offsets_us.iter().take(begun).rev();
        let (mut from_us, offset_us) = offsets.next().copied().unwrap_or_default();
        let local_us = time_us.saturating_add(offset_us);
        let local_start_us = local_us - (local_us - origin_us).rem_euclid(self.length_us);
        let mut start_us = local_start_us - offset_us;
        // The interval may have begun under an earlier offset, or in an hour that the clock skipped.
        while start_us < from_us
            && let Some(&(earlier_from_us, earlier_offset_us)) = offsets.next()
        {
            start_us = from_us.min(local_start_us - earlier_offset_us);
            from_us = earlier_from_us;
        }
        start_us
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, SystemTime};

    use inkwal_proto::Grouping;
    use jiff::Timestamp;

    use super::*;

    fn start_in_berlin(hours: u64, time: &str) -> String {
        let at = |time: &str| time.parse::<Timestamp>().unwrap();
        let from = |time| SystemTime::UNIX_EPOCH + Duration::from_secs(at(time).as_second() as u64);
        let grouping = Grouping::new()
            .every(Duration::from_hours(hours))
            .utc_offset(SystemTime::UNIX_EPOCH, 3600)
            .utc_offset(from("2026-03-29T01:00Z"), 7200)
            .utc_offset(from("2026-10-25T01:00Z"), 3600);
        let intervals = Intervals::new(&grouping.0).unwrap().unwrap();
        let start_us = intervals.start_us(at(time).as_microsecond());
        Timestamp::from_microsecond(start_us).unwrap().to_string()
    }

    #[test]
    fn a_day_runs_from_midnight_to_midnight_even_when_the_clocks_change() {
        for time in ["2026-03-29T00:00+01", "2026-03-29T23:59+02"] {
            assert_eq!(start_in_berlin(24, time), "2026-03-28T23:00:00Z");
        }
        for time in ["2026-10-25T00:00+02", "2026-10-25T23:59+01"] {
            assert_eq!(start_in_berlin(24, time), "2026-10-24T22:00:00Z");
        }
        assert_eq!(start_in_berlin(168, "2026-10-25T23:59+01"), "2026-10-18T22:00:00Z");
        assert_eq!(start_in_berlin(24, "1960-01-01T12:00Z"), "1959-12-31T23:00:00Z");
    }

    #[test]
    fn the_hour_that_repeats_is_two_intervals() {
        assert_eq!(start_in_berlin(1, "2026-10-25T02:30+02"), "2026-10-25T00:00:00Z");
        assert_eq!(start_in_berlin(1, "2026-10-25T02:30+01"), "2026-10-25T01:00:00Z");
        assert_eq!(start_in_berlin(2, "2026-03-29T03:30+02"), "2026-03-29T01:00:00Z");
    }
}
