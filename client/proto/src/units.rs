//! Lengths of time and sizes, as systemd writes them.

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

/// `180 us`, `2.5 ms`, `3 h 20 min`.
pub fn show_micros(time_us: u64) -> String {
    let (seconds, minutes) = (time_us / SECOND_US, time_us / SECOND_US / 60);
    match time_us {
        ..1000 => format!("{time_us} us"),
        1000..SECOND_US => format!("{:.1} ms", time_us as f64 / 1e3),
        _ if minutes == 0 => format!("{:.1} s", time_us as f64 / 1e6),
        _ if minutes < 60 => format!("{minutes} min {} s", seconds % 60),
        _ if time_us < DAY_US => format!("{} h {} min", minutes / 60, minutes % 60),
        _ => format!("{} d {} h", time_us / DAY_US, minutes / 60 % 24),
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
