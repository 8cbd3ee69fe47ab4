//! Turns a time as it was typed into the instant at which a range starts or ends.

use std::time::{Duration, SystemTime};

use jiff::civil::{Date, DateTime};
use jiff::tz::{AmbiguousOffset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use super::written::{Day, Written, fixed_zone};
use crate::units::parse_span;
use crate::{terminal, zone};

const NOT_A_TIME: &str = "expected a time such as '2026-03-01 09:00:00', 09:00, today, -2h, \
    '5 min ago', @1772355600, or what 'date -Iseconds' prints";
const NO_DIRECTION: &str = "that is a length of time. For so long ago, write -1h or '1h ago'";
const UNKNOWN_ZONE: &str = "expected a time whose days and months are in English, and whose zone \
    is the local one, an offset such as +01:00, or a name such as Europe/Berlin";
/// The most years that lie between one 29 February and the next.
const LEAP_YEAR_GAP: i16 = 8;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Bound {
    Since,
    Until,
}

#[derive(Debug)]
struct Reading {
    time: Timestamp,
    /// Why the user may have meant another instant.
    doubt: Option<String>,
}

/// Reads the start of a range, and warns if the text could mean another instant too.
pub(in crate::read) fn parse_since(text: &str) -> Result<SystemTime, &'static str> {
    parse_and_warn(text, Bound::Since)
}

/// As [`parse_since`], for the end of a range.
pub(in crate::read) fn parse_until(text: &str) -> Result<SystemTime, &'static str> {
    parse_and_warn(text, Bound::Until)
}

/// Whether `--since` would take the text.
pub(in crate::read) fn is_time(text: &str) -> bool {
    parse(text, Bound::Since, Timestamp::now(), &zone::local()).is_ok()
}

fn parse_and_warn(text: &str, bound: Bound) -> Result<SystemTime, &'static str> {
    let reading = parse(text.trim(), bound, Timestamp::now(), &zone::local())?;
    if let Some(doubt) = reading.doubt {
        terminal::warn(format_args!("'{text}' {doubt}"));
    }
    // No event is older than 1970.
    let since_epoch_us = reading.time.as_microsecond().try_into().unwrap_or(0);
    Ok(SystemTime::UNIX_EPOCH + Duration::from_micros(since_epoch_us))
}

fn parse(
    text: &str,
    bound: Bound,
    now: Timestamp,
    local: &TimeZone,
) -> Result<Reading, &'static str> {
    if let Some(time) = relative(text, now).or_else(|| since_1970(text)) {
        return Ok(Reading { time, doubt: None });
    }
    let is_span = text.ends_with(char::is_alphabetic) && span(text).is_some();
    let written = Written::parse(text).ok_or(if is_span { NO_DIRECTION } else { NOT_A_TIME })?;
    let zone = match written.zone {
        Some(name) => named_zone(name, &written, now, local).ok_or(UNKNOWN_ZONE)?,
        None => local.clone(),
    };
    let date = date(&written, now, &zone).ok_or("the calendar has no such day")?;
    if written.weekday.is_some_and(|weekday| weekday != date.weekday().to_monday_one_offset()) {
        return Err("that date falls on another day of the week");
    }
    let mut reading = instant(date.to_datetime(written.time), bound, &zone).ok_or(NOT_A_TIME)?;
    // Such an end leaves out the last months, which whoever meant "until tonight" would not notice.
    let is_past_year = date.year() < zone.to_datetime(now).year();
    if bound == Bound::Until && matches!(written.day, Day::InSomeYear { .. }) && is_past_year {
        let year = date.year();
        reading.doubt = Some(format!("has no year, and last passed in {year}, so that is used."));
    }
    Ok(reading)
}

fn span(text: &str) -> Option<SignedDuration> {
    parse_span(text).ok()?.try_into().ok()
}

fn relative(text: &str, now: Timestamp) -> Option<Timestamp> {
    if text == "now" {
        Some(now)
    } else if let Some(text) = text.strip_prefix('+').or(text.strip_suffix(" left")) {
        now.checked_add(span(text)?).ok()
    } else {
        now.checked_sub(span(text.strip_prefix('-').or(text.strip_suffix(" ago"))?)?).ok()
    }
}

/// Seconds after an `@`, or a number so long that it can only be the seconds of `-o short-unix` or
/// the microseconds of `-o json`.
fn since_1970(text: &str) -> Option<Timestamp> {
    let is_number = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    let seconds = match text.find('.').unwrap_or(text.len()) {
        9..=10 if is_number => text,
        15..=16 if is_number => return Timestamp::from_microsecond(text.parse().ok()?).ok(),
        _ => text.strip_prefix('@')?,
    };
    Timestamp::UNIX_EPOCH.checked_add(span(seconds)?).ok()
}

fn named_zone(
    name: &str,
    written: &Written<'_>,
    now: Timestamp,
    local: &TimeZone,
) -> Option<TimeZone> {
    // Each of the local zone's abbreviations stands for one offset, which a law may have changed.
    // So look for it at the written time first, and then in each season.
    let then = date(written, now, local).map(|date| date.to_datetime(written.time));
    let then = then.and_then(|then| local.to_timestamp(then).ok());
    let seasons = |time: Timestamp| {
        (0..4).filter_map(move |n| time.checked_sub(SignedDuration::from_hours(n * 2190)).ok())
    };
    let times = then.into_iter().chain([now]).flat_map(seasons);
    let own = times.map(|time| local.to_offset_info(time)).find(|info| info.abbreviation() == name);
    fixed_zone(name)
        .or(own.map(|info| TimeZone::fixed(info.offset())))
        .or_else(|| TimeZone::get(name).ok())
        // A machine with no zone database still knows this one.
        .or((name == "GMT").then_some(TimeZone::UTC))
}

fn date(written: &Written<'_>, now: Timestamp, zone: &TimeZone) -> Option<Date> {
    let today = zone.to_datetime(now).date();
    let has_passed = |date: &Date| {
        zone.to_timestamp(date.to_datetime(written.time)).is_ok_and(|time| time <= now)
    };
    match written.day {
        Day::Today => Some(today),
        Day::Yesterday => today.yesterday().ok(),
        Day::Tomorrow => today.tomorrow().ok(),
        Day::InYear { year, month, day } => Date::new(year, month, day).ok(),
        Day::InSomeYear { month, day } => (0..=LEAP_YEAR_GAP)
            .filter_map(|back| Date::new(today.year() - back, month, day).ok())
            .find(has_passed),
    }
}

/// Where the clocks change, a range takes in every event whose local time lies within it.
fn instant(time: DateTime, bound: Bound, zone: &TimeZone) -> Option<Reading> {
    let candidates = || zone.to_ambiguous_timestamp(time);
    let (earlier, later) = (candidates().earlier().ok()?, candidates().later().ok()?);
    let (time, doubt) = match candidates().offset() {
        AmbiguousOffset::Unambiguous { .. } => (earlier, None),
        AmbiguousOffset::Gap { .. } => {
            let jump = zone.following(earlier).next()?.timestamp();
            let just_before = jump.checked_sub(SignedDuration::from_micros(1)).ok()?;
            (if bound == Bound::Since { jump } else { just_before }, None)
        }
        AmbiguousOffset::Fold { before, after } => {
            let (time, choice) = match bound {
                Bound::Since => (earlier, "starts at the first"),
                Bound::Until => (later, "ends at the second"),
            };
            let doubt = format!(
                "happens twice, because the clocks go back. The range {choice}. \
                 To choose, add {before} or {after} to the time."
            );
            (time, Some(doubt))
        }
    };
    Some(Reading { time, doubt })
}

#[cfg(test)]
mod tests;
