//! syslog's priorities, by name and by number.

use std::ops::RangeInclusive;

const NAMES: [&str; 8] = ["emerg", "alert", "crit", "err", "warning", "notice", "info", "debug"];

/// What logging libraries call the same levels. Each word must stand for the priority that it has
/// in an event's `level`, or `-p` with that word would miss the event.
const OTHER_NAMES: [(&str, u8); 9] = [
    ("emergency", 0),
    ("critical", 2),
    ("fatal", 2),
    ("panic", 2),
    ("error", 3),
    ("warn", 4),
    ("information", 6),
    ("informational", 6),
    ("trace", 7),
];

/// Reads a name such as `err` or `ERROR`, or a number from 0 to 7.
pub(crate) fn parse_priority(text: &str) -> Result<u8, String> {
    let mut names = NAMES.into_iter().zip(0..).chain(OTHER_NAMES);
    let named = names.find_map(|(name, level)| name.eq_ignore_ascii_case(text).then_some(level));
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
        assert_eq!(parse_priorities("Warn..ERROR"), Ok(3..=4));
        for text in ["", "8", "-1", "eror", "3..", "1..2..3"] {
            assert!(parse_priorities(text).is_err(), "{text}");
        }
    }

    #[test]
    fn each_word_has_the_priority_that_it_has_as_an_events_level() {
        for (word, priority) in NAMES.into_iter().zip(0..).chain(OTHER_NAMES) {
            let event = inkwal::Event::new().field("level", word);
            assert_eq!(event.as_raw().fields().priorities(), 1_u8 << priority, "{word}");
        }
    }
}
