//! The matches and flags that say which events are meant.

use std::ffi::OsString;
use std::ops::RangeInclusive;
use std::os::unix::ffi::OsStringExt;
use std::time::SystemTime;

use clap::builder::{BoolishValueParser, OsStringValueParser, TypedValueParser};
use inkwal::{Query, Seq};

use super::time::{is_time, parse_since, parse_until};
use crate::failure::{Failure, Result};
use crate::priority::parse_priorities;

const UNIT_TYPES: &str = "service socket target device mount automount swap timer path slice scope";

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Filters", about = None, long_about = None)]
pub(crate) struct Selection {
    /// FIELD=VALUE, FIELD!=VALUE, 'FIELD>=VALUE', 'FIELD<=VALUE', FIELD~=PATTERN or +
    ///
    /// A dotted name such as user.name reaches into JSON objects, and an array matches if any
    /// element does. Matches on different fields must all hold, and those on one field are
    /// alternatives, except that two bounds make a range. FIELD!=VALUE also holds for an event
    /// without the field. A + separates alternatives.
    #[arg(value_name = "MATCH", value_parser = OsStringValueParser::new().try_map(parse_term))]
    terms: Vec<Term>,

    /// Events of this stream; may be repeated [default: all but _journal]
    #[arg(short, long = "stream", value_name = "STREAM")]
    pub(super) streams: Vec<String>,

    /// Events from this systemd unit, or from those that fit this glob; may be repeated
    #[arg(short, long = "unit", value_name = "UNIT")]
    units: Vec<String>,

    /// Events with this SYSLOG_IDENTIFIER; may be repeated
    #[arg(short = 't', long = "identifier", value_name = "TAG")]
    identifiers: Vec<String>,

    /// Events of this priority or a more urgent one, or of a range such as warning..err
    #[arg(short, long, value_parser = parse_priorities)]
    priority: Option<RangeInclusive<u8>>,

    /// Events of one boot: this one, an offset such as -1, a boot id, or all
    #[arg(short, long, num_args = 0..=1, default_missing_value = "0", allow_negative_numbers = true)]
    boot: Option<String>,

    /// Events whose message fits this regular expression; one in lower case ignores case
    #[arg(short, long, value_name = "PATTERN", allow_hyphen_values = true)]
    pub(super) grep: Option<String>,

    /// Whether --grep heeds case, whatever the pattern
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true", value_parser = BoolishValueParser::new())]
    #[arg(hide_possible_values = true)]
    case_sensitive: Option<bool>,

    /// Events at or after this time, such as '2026-03-01 09:00', yesterday or -2h
    #[arg(short = 'S', long, value_name = "TIME", allow_hyphen_values = true)]
    #[arg(value_parser = parse_since)]
    since: Option<SystemTime>,

    /// Events at or before this time
    #[arg(short = 'U', long, value_name = "TIME", allow_hyphen_values = true)]
    #[arg(value_parser = parse_until)]
    until: Option<SystemTime>,

    /// Take each event's time from this field, for --since, --until and --every
    ///
    /// The field holds an RFC 3339 time or a Unix time. Events without one are left out, and
    /// counted in a warning. By default an event's time is when the journal stored it.
    #[arg(long, value_name = "FIELD")]
    time_field: Option<String>,

    /// The event with this sequence number, or those of N..M, N.. or ..M, ends included
    #[arg(long, value_name = "N[..M]", value_parser = parse_seqs)]
    seq: Option<RangeInclusive<Seq>>,
}

#[derive(Debug, Clone, PartialEq)]
enum Term {
    Equal(String, Vec<u8>),
    Unequal(String, Vec<u8>),
    AtLeast(String, Vec<u8>),
    AtMost(String, Vec<u8>),
    Regex(String, String),
    Or,
}

impl Selection {
    pub(crate) fn query(&self) -> Result<Query> {
        let mut query = self.matches()?;
        query = self.streams.iter().fold(query, |query, name| query.stream(name));
        query = self.units.iter().fold(query, |query, name| query.unit(&full_unit_name(name)));
        query = self.identifiers.iter().fold(query, |query, tag| query.identifier(tag));
        query = self.priority.clone().into_iter().fold(query, Query::priorities);
        query = self.grep.as_deref().into_iter().fold(query, Query::grep);
        query = self.case_sensitive.into_iter().fold(query, Query::case_sensitive);
        query = self.since.into_iter().fold(query, Query::since);
        query = self.until.into_iter().fold(query, Query::until);
        query = self.time_field.as_deref().into_iter().fold(query, Query::time_field);
        if let Some(range) = &self.seq {
            query = match *range.end() {
                Seq(u64::MAX) => query.seqs(range.start()..),
                _ => query.seqs(range.clone()),
            };
        }
        if self.since.zip(self.until).is_some_and(|(since, until)| since > until) {
            return Err(Failure::usage("--since is later than --until"));
        }
        match self.boot.as_deref() {
            None | Some("all") => Ok(query),
            Some(text) => match (text.replace('-', "").parse(), text.parse()) {
                (Ok(id), _) => Ok(query.boot(id)),
                (_, Ok(offset)) => Ok(query.boot_offset(offset)),
                _ => self.with_stray_match(query.boot_offset(0), "--boot", text),
            },
        }
    }

    /// Says what the filters do where that may not be what was meant.
    pub(super) fn warnings(&self, has_intervals: bool) -> Vec<String> {
        let mut warnings = Vec::from_iter(self.terms.iter().filter_map(Term::warning));
        let uses_times = has_intervals || self.since.is_some() || self.until.is_some();
        if self.time_field.is_some() && !uses_times {
            warnings.push("--time-field has no effect without --since, --until or --every".into());
        }
        warnings
    }

    /// Whether it names a place to start, so that following need not start near the end.
    pub(super) fn has_start(&self) -> bool {
        self.since.is_some() || self.seq.is_some()
    }

    /// Whether it names a place to stop, past which a later read may want to go on.
    pub(super) fn has_end(&self) -> bool {
        let is_a_boots_end = self.boot.as_deref().is_some_and(|boot| !["0", "all"].contains(&boot));
        is_a_boots_end
            || self.until.is_some()
            || self.seq.as_ref().is_some_and(|seqs| seqs.end().0 < u64::MAX)
    }

    /// In `-b A=1` and `-n A=1` the flag's optional value is really a match.
    pub(super) fn with_stray_match(&self, query: Query, flag: &str, text: &str) -> Result<Query> {
        // Where it stood among the other matches is not known, and with a + that matters.
        match parse_term(text.into()) {
            Ok(term) if term != Term::Or && !self.terms.contains(&Term::Or) => Ok(term.add(query)),
            Ok(_) => Err(Failure::usage(format!("give {flag} a value, or put it after '{text}'"))),
            Err(_) => Err(Failure::usage(format!(
                "'{text}' is not a valid value for {flag}. 'inkwal --help' says what it takes."
            ))),
        }
    }

    fn matches(&self) -> Result<Query> {
        let mut groups = self.terms.split(|term| *term == Term::Or);
        if !self.terms.is_empty() && groups.any(<[Term]>::is_empty) {
            return Err(Failure::usage("a + must stand between two matches"));
        }
        Ok(self.terms.iter().fold(Query::new(), |query, term| term.add(query)))
    }
}

impl Term {
    fn warning(&self) -> Option<String> {
        match self {
            Term::AtLeast(name, bound) | Term::AtMost(name, bound) => {
                let bound = str::from_utf8(bound).ok()?;
                if bound.is_empty() || bound.starts_with(' ') {
                    return Some(format!(
                        "the bound for {name} is empty or starts with a space, so it is compared \
                         as text. Write it directly after the operator."
                    ));
                }
                let is_number = bound.parse::<f64>().is_ok();
                let has_words = !is_number && bound.contains(char::is_alphabetic);
                if has_words && bound.parse::<jiff::Timestamp>().is_err() && is_time(bound) {
                    return Some(format!(
                        "{bound} is not an RFC 3339 time with an offset, so it is compared as \
                         text. Use '--time-field {name}' with --since or --until."
                    ));
                }
                let is_date = bound.get(..10)?.parse::<jiff::civil::Date>().is_ok();
                let has_dashes = bound.as_bytes()[4] == b'-';
                (is_date && has_dashes && bound.parse::<jiff::Timestamp>().is_err()).then(|| {
                    format!(
                        "{bound} has no offset from UTC, so it is compared as text. Write a time \
                         such as 2026-03-01T09:00:00Z, or use '--time-field {name}' with --since \
                         or --until."
                    )
                })
            }
            Term::Equal(name, value) | Term::Unequal(name, value) => {
                let (start, advice) = match value[..] {
                    [b'=', next, ..] if next != b'=' => ('=', "A match takes a single =."),
                    [b'>', b'0'..=b'9' | b'-', ..] => ('>', "To compare, write >=."),
                    [b'<', b'0'..=b'9' | b'-', ..] => ('<', "To compare, write <=."),
                    [b'~', next, ..] if next != b'/' => {
                        ('~', "For a pattern, write ~=, which cannot be negated.")
                    }
                    _ => return None,
                };
                Some(format!("the value for {name} starts with '{start}'. {advice}"))
            }
            _ => None,
        }
    }

    fn add(&self, query: Query) -> Query {
        match self {
            Term::Equal(name, value) => query.matching(name, value),
            Term::Unequal(name, value) => query.excluding(name, value),
            Term::AtLeast(name, bound) => query.at_least(name, bound),
            Term::AtMost(name, bound) => query.at_most(name, bound),
            Term::Regex(name, pattern) => query.matching_regex(name, pattern),
            Term::Or => query.or(),
        }
    }
}

fn parse_term(text: OsString) -> Result<Term, &'static str> {
    let text = text.into_vec();
    if text == b"+" {
        return Ok(Term::Or);
    }
    let at = memchr::memchr(b'=', &text).ok_or(match memchr::memchr2(b'<', b'>', &text) {
        Some(_) => "a comparison includes its bound: write >= or <=",
        None => "expected a command, or FIELD=VALUE",
    })?;
    let name = str::from_utf8(&text[..at]).map_err(|_| "a field's name must be UTF-8")?;
    let value = text[at + 1..].to_vec();
    Ok(match name.split_at_checked(name.len().saturating_sub(1)) {
        Some((name, "!")) => Term::Unequal(name.into(), value),
        Some((name, ">")) => Term::AtLeast(name.into(), value),
        Some((name, "<")) => Term::AtMost(name.into(), value),
        Some((name, "~")) => {
            let pattern = String::from_utf8(value).map_err(|_| "a pattern must be UTF-8")?;
            Term::Regex(name.into(), pattern)
        }
        _ => Term::Equal(name.into(), value),
    })
}

fn parse_seqs(text: &str) -> Result<RangeInclusive<Seq>, &'static str> {
    let end = |text: &str, open| if text.is_empty() { Some(Seq(open)) } else { text.parse().ok() };
    let (first, last) = text.split_once("..").unwrap_or((text, text));
    match end(first, 0).zip(end(last, u64::MAX)).filter(|_| !text.is_empty()) {
        Some((first, last)) if first <= last => Ok(first..=last),
        Some(_) => Err("the range ends before it starts"),
        None => Err("expected a sequence number, or a range such as 100..200"),
    }
}

/// A name with neither a type nor a wildcard is a service's.
fn full_unit_name(name: &str) -> String {
    let is_type = |suffix| UNIT_TYPES.split(' ').any(|known| known == suffix);
    let has_type = name.rsplit_once('.').is_some_and(|(_, suffix)| is_type(suffix));
    if has_type || name.contains(['*', '?', '[']) { name.into() } else { format!("{name}.service") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_match_is_split_at_its_first_equals_sign() {
        let term = |text: &str| parse_term(text.into());
        assert_eq!(term("a=b!=c"), Ok(Term::Equal("a".into(), b"b!=c".into())));
        assert_eq!(term("a!=b=c"), Ok(Term::Unequal("a".into(), b"b=c".into())));
        assert_eq!(term("a.b>=5"), Ok(Term::AtLeast("a.b".into(), b"5".into())));
        assert_eq!(term("a~=b<=c"), Ok(Term::Regex("a".into(), "b<=c".into())));
        assert_eq!(term("é=<5"), Ok(Term::Equal("é".into(), b"<5".into())));
        assert_eq!(term("A="), Ok(Term::Equal("A".into(), Vec::new())));
        assert!(term("stauts").is_err());
    }

    #[test]
    fn a_range_of_sequence_numbers_includes_its_ends() {
        assert_eq!(parse_seqs("7"), Ok(Seq(7)..=Seq(7)));
        assert_eq!(parse_seqs("7..9"), Ok(Seq(7)..=Seq(9)));
        assert_eq!(parse_seqs("7.."), Ok(Seq(7)..=Seq(u64::MAX)));
        assert_eq!(parse_seqs("..9"), Ok(Seq(0)..=Seq(9)));
        assert!(["", "9..7", "x", "1...3"].into_iter().all(|text| parse_seqs(text).is_err()));
    }

    #[test]
    fn a_bare_unit_name_is_a_service() {
        assert_eq!(full_unit_name("web.v2"), "web.v2.service");
        assert_eq!(full_unit_name("session-3.scope"), "session-3.scope");
        assert_eq!(full_unit_name("web*"), "web*");
    }
}
