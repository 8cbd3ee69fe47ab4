//! syslog's priorities, by name and by number.

use std::ops::RangeInclusive;

const NAMES: [&str; 8] = ["emerg", "alert", "crit", "err", "warning", "notice", "info", "debug"];

/// Reads a name such as `err`, or a number from 0 to 7.
pub(crate) fn parse_priority(text: &str) -> Result<u8, String> {
    let named = (0..).zip(NAMES).find_map(|(level, name)| (name == text).then_some(level));
    let level = named.or(text.parse().ok()).filter(|level| usize::from(*level) < NAMES.len());
    level.ok_or_else(|| format!("expected 0 to 7, or one of {}", NAMES.join(", ")))
}

/// Reads `FROM..TO` in either order, or one priority, which takes in all that are more urgent.
pub(crate) fn parse_priorities(text: &str) -> Result<RangeInclusive<u8>, String> {
    let (from, to) = text.split_once("..").unwrap_or(("0", text));
    let (from, to) = (parse_priority(from)?, parse_priority(to)?);
    Ok(from.min(to)..=from.max(to))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_priority_takes_in_the_more_urgent_and_a_range_goes_either_way() {
        assert_eq!(parse_priorities("err"), Ok(0..=3));
        assert_eq!(parse_priorities("7"), Ok(0..=7));
        assert_eq!(parse_priorities("info..4"), Ok(4..=6));
        for text in ["", "8", "-1", "error", "3..", "1..2..3"] {
            assert!(parse_priorities(text).is_err(), "{text}");
        }
    }
}
