//! Lengths of time and sizes, as systemd writes them, and counts.

use std::time::Duration;

const SECOND_US: u64 = 1_000_000;
const DAY_US: u64 = 86_400 * SECOND_US;

/// Reads a span such as `90`, `1.5h` or `2d 12h`. A bare number is seconds.
pub fn parse_span(text: &str) -> Result<Duration, String> {
    let unit_us = |unit: &str| match unit {
        "us" | "usec" | "µs" | "μs" => Some(1),
        "ms" | "msec" => Some(1000),
        "" | "s" | "sec" | "second" | "seconds" => Some(SECOND_US),
        "m" | "min" | "minute" | "minutes" => Some(60 * SECOND_US),
        "h" | "hr" | "hour" | "hours" => Some(3600 * SECOND_US),
        "d" | "day" | "days" => Some(DAY_US),
        "w" | "week" | "weeks" => Some(7 * DAY_US),
        // systemd's year has 365.25 days, and its month is a twelfth of that.
        "M" | "month" | "months" => Some(2_629_800 * SECOND_US),
        "y" | "year" | "years" => Some(31_557_600 * SECOND_US),
        _ => None,
    };
    let expected = || "expected a length of time such as 30s, 5min or '2d 12h'".into();
    sum(text, unit_us).map(Duration::from_micros).ok_or_else(expected)
}

/// Reads a size such as `256`, `500M` or `1.5GiB`. Every unit is a power of 1,024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let unit_bytes = |unit: &str| {
        let prefix = unit.strip_suffix("iB").filter(|prefix| !prefix.is_empty());
        let prefix = prefix.or(unit.strip_suffix('B')).unwrap_or(unit);
        let prefixes = ["", "K", "M", "G", "T", "P"];
        Some(1 << (10 * prefixes.iter().position(|known| known.eq_ignore_ascii_case(prefix))?))
    };
    sum(text, unit_bytes).ok_or_else(|| "expected a size such as 256, 500M or 1.5GiB".into())
}

/// `1.5 GiB`.
pub fn show_size(bytes: u64) -> String {
    match bytes.checked_ilog(1024).unwrap_or(0) {
        0 => format!("{bytes} B"),
        power => {
            let unit = ["KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize - 1];
            format!("{:.1} {unit}", bytes as f64 / 1024f64.powi(power as i32))
        }
    }
}

/// `1 event`, `2 events`.
pub fn show_count(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A span in microseconds, or the most that there can be.
pub fn micros(span: Duration) -> u64 {
    span.as_micros().try_into().unwrap_or(u64::MAX)
}

/// `0 s`, `3 h 20 min`.
pub fn show_seconds(seconds: u64) -> String {
    let (minutes, hours) = (seconds / 60, seconds / 3600);
    match seconds {
        ..60 => format!("{seconds} s"),
        _ if minutes < 60 => format!("{minutes} min {} s", seconds % 60),
        _ if hours < 24 => format!("{hours} h {} min", minutes % 60),
        _ => format!("{} d {} h", hours / 24, hours % 24),
    }
}

/// `180 us`, `2.5 ms`, `3 h 20 min`.
pub fn show_micros(time_us: u64) -> String {
    match time_us {
        ..1000 => format!("{time_us} us"),
        1000..SECOND_US => format!("{:.1} ms", time_us as f64 / 1e3),
        _ if time_us < 60 * SECOND_US => format!("{:.1} s", time_us as f64 / 1e6),
        _ => show_seconds(time_us / SECOND_US),
    }
}

/// Adds up one or more numbers, each with its unit.
fn sum(text: &str, unit_size: impl Fn(&str) -> Option<u64>) -> Option<u64> {
    let (mut rest, mut total) = (text.trim(), 0u64);
    loop {
        let (number, tail) = split_while(rest, |next| next.is_ascii_digit() || next == '.');
        let (unit, tail) = split_while(tail.trim_start(), char::is_alphabetic);
        let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
        let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
        let scale = 10u128.checked_pow(fraction.len().try_into().ok()?)?;
        let term = digits.checked_mul(unit_size(unit)?.into())? / scale;
        total = total.checked_add(term.try_into().ok()?)?;
        rest = tail.trim_start();
        if rest.is_empty() {
            return Some(total);
        }
    }
}

fn split_while(text: &str, belongs: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|next| !belongs(next)).unwrap_or(text.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_mean_what_they_mean_to_systemd() {
        let cases = [
            ("90", 90.0),
            ("1.5h", 5400.0),
            (".25", 0.25),
            ("2d 12h", 216_000.0),
            ("55s500ms", 55.5),
            ("2 hours", 7200.0),
            ("1m", 60.0),
            ("1M", 2_629_800.0),
        ];
        for (text, seconds) in cases {
            assert_eq!(parse_span(text), Ok(Duration::from_secs_f64(seconds)), "{text}");
        }
        for text in ["", "h", "-1", "1.2.3", "5 parsecs", "1s,", "999999999999y"] {
            assert!(parse_span(text).is_err(), "{text}");
        }
    }

    #[test]
    fn times_and_counts_are_shown_in_the_unit_that_fits() {
        let seconds = [0, 59, 61, 12_000, 90_000].map(show_seconds);
        assert_eq!(seconds, ["0 s", "59 s", "1 min 1 s", "3 h 20 min", "1 d 1 h"]);
        let times = [180, 2500, 1_500_000, 61_000_000].map(show_micros);
        assert_eq!(times, ["180 us", "2.5 ms", "1.5 s", "1 min 1 s"]);
        assert_eq!([0, 1].map(|count| show_count(count, "event")), ["0 events", "1 event"]);
    }

    #[test]
    fn sizes_are_powers_of_1024() {
        for (text, bytes) in [("256", 256), ("1k", 1024), ("500MB", 500 << 20), ("1.5GiB", 3 << 29)]
        {
            assert_eq!(parse_size(text), Ok(bytes), "{text}");
        }
        for text in ["", "G", "1iB", "1X", "99999999P"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
