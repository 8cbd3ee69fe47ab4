//! An event's time as text. The calendar is consulted once for each second, not for each event.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::style::Format;

#[derive(Debug)]
pub(in crate::read) struct Clock {
    zone: TimeZone,
    /// strftime patterns for what comes before and after the microseconds.
    patterns: [&'static str; 2],
    precise: bool,
    second: Option<u64>,
    parts: [String; 2],
}

impl Clock {
    pub(in crate::read) fn new(format: Format, zone: TimeZone) -> Self {
        use Format::{Csv, ShortFull, ShortIso, ShortIsoPrecise, ShortPrecise, ShortUnix, Verbose};
        let patterns = match format {
            ShortIso | ShortIsoPrecise | Csv => ["%Y-%m-%dT%H:%M:%S", "%:z"],
            ShortFull | Verbose => ["%a %Y-%m-%d %H:%M:%S", " %Z"],
            ShortUnix => ["%s", ""],
            _ => ["%b %d %H:%M:%S", ""],
        };
        let precise = matches!(format, ShortPrecise | ShortIsoPrecise | ShortUnix | Verbose | Csv);
        Clock { zone, patterns, precise, second: None, parts: Default::default() }
    }

    pub(in crate::read) fn put(&mut self, time_us: u64, out: &mut Vec<u8>) {
        let (second, micros) = (time_us / 1_000_000, time_us % 1_000_000);
        if self.second.replace(second) != Some(second) {
            let time = Timestamp::from_second(second as i64).unwrap_or(Timestamp::MAX);
            let time = time.to_zoned_datetime(self.zone.clone());
            let format = |pattern| jiff::fmt::strtime::format(pattern, &time).unwrap_or_default();
            self.parts = self.patterns.map(format);
        }
        out.extend_from_slice(self.parts[0].as_bytes());
        if self.precise {
            out.push(b'.');
            let places = [100_000, 10_000, 1000, 100, 10, 1];
            out.extend(places.map(|place| b'0' + (micros / place % 10) as u8));
        }
        out.extend_from_slice(self.parts[1].as_bytes());
    }
}
