//! An event's priority, from `PRIORITY` or from the level that a JSON logger wrote.

use super::{Arrays, RawField, RawFields, ValueKind};

/// The words for each priority, from 0 to 7.
const WORDS: [&[&str]; 8] = [
    &["emerg", "emergency"],
    &["alert"],
    &["crit", "critical", "fatal", "panic", "dpanic"],
    &["err", "error", "severe"],
    &["warning", "warn"],
    &["notice"],
    &["info", "information", "informational"],
    &["debug", "trace", "verbose", "fine", "finer", "finest"],
];

/// The fields in which loggers write a level. Their case does not matter.
const NAMES: [&str; 10] = [
    "level",
    "severity",
    "levelname",
    "level_name",
    "loglevel",
    "log.level",
    "lvl",
    "@level",
    "severity_text",
    "severitytext",
];

impl RawFields<'_> {
    /// The event's priorities, where bit `n` stands for priority `n`.
    ///
    /// `PRIORITY` decides, and each of its values counts if it is repeated. Without a readable
    /// one, the first readable level does.
    #[inline]
    pub fn priorities(self) -> u8 {
        let (mut stated, mut logged) = (0, None);
        for field in self {
            if field.name == b"PRIORITY" {
                stated |= read(field, field.name, syslog_priority).map_or(0, |level| 1 << level);
            } else if stated == 0 && logged.is_none() {
                logged = logged_priority(field);
            }
        }
        if stated != 0 { stated } else { logged.map_or(0, |level| 1 << level) }
    }
}

#[inline]
fn logged_priority(field: RawField<'_>) -> Option<u8> {
    let is_level = NAMES.iter().any(|name| name.as_bytes().eq_ignore_ascii_case(field.name));
    let name = match field.name {
        name if is_level => name,
        // The Elastic Common Schema nests it.
        b"log" if field.kind == ValueKind::Json => b"log.level",
        _ => return None,
    };
    read(field, name, |text| syslog_priority(text).or_else(|| pino_priority(text)))
}

#[inline]
fn read(field: RawField<'_>, name: &[u8], parse: impl Fn(&[u8]) -> Option<u8>) -> Option<u8> {
    let mut level = None;
    field.any_at(name, Arrays::Whole, &mut |node| {
        level = parse(&node.text());
        level.is_some()
    });
    level
}

#[inline]
fn syslog_priority(text: &[u8]) -> Option<u8> {
    if let [digit @ b'0'..=b'7'] = text {
        return Some(digit - b'0');
    }
    let is_text = |word: &&str| word.as_bytes().eq_ignore_ascii_case(text);
    (0..).zip(WORDS).find_map(|(level, words)| words.iter().any(is_text).then_some(level))
}

/// pino and bunyan count from 10 (trace) to 60 (fatal). A custom level counts as the next below it.
fn pino_priority(text: &[u8]) -> Option<u8> {
    match text {
        [tens @ b'1'..=b'6', b'0'..=b'9'] => Some([7, 7, 6, 4, 3, 2][usize::from(tens - b'1')]),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use crate::{Event, Value};

    fn priorities(fields: &[(&str, &str)]) -> Vec<u8> {
        let add = |event: Event, (name, json): &(&str, &str)| event.with(name, Value::Json(json));
        let mask = fields.iter().fold(Event::new(), add).as_raw().fields().priorities();
        (0..8).filter(|level| mask >> level & 1 == 1).collect()
    }

    #[test]
    fn the_levels_of_common_loggers_are_understood() {
        for (name, json, priority) in [
            ("level", r#""error""#, 3),
            ("severity", r#""WARNING""#, 4),
            ("levelname", r#""CRITICAL""#, 2),
            ("Level", r#""Information""#, 6),
            ("level", "50", 3),
            ("level", "35", 6),
            ("level", "10", 7),
            ("level", "4", 4),
            ("log", r#"{"level":"warn"}"#, 4),
            ("PRIORITY", r#""err""#, 3),
        ] {
            assert_eq!(priorities(&[(name, json)]), [priority], "{name}={json}");
        }
    }

    #[test]
    fn priority_outranks_a_level_and_other_words_mean_nothing() {
        assert_eq!(priorities(&[("level", "50"), ("PRIORITY", "6"), ("PRIORITY", "4")]), [4, 6]);
        assert_eq!(priorities(&[("level", r#""Metadata""#), ("severity", "3")]), [3]);
        assert_eq!(priorities(&[("PRIORITY", "50"), ("level", "400"), ("priority", "1")]), [0; 0]);
    }
}
