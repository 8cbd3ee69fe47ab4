//! Points in time, as systemd.time(7) and RFC 3339 write them.

use std::time::{Duration, SystemTime};

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::{Offset, TimeZone};
use jiff::{SignedDuration, Timestamp};

use crate::units::parse_span;

const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";
const MONTHS: &str =
    "january february march april may june july august september october november december";

pub(super) fn parse_time(text: &str) -> Result<SystemTime, &'static str> {
    let time = parse(text.trim(), Timestamp::now(), &TimeZone::system()).ok_or(
        "expected a time such as '2026-03-01 09:00:00', 09:00, today, -2h, '5 min ago', \
         @1772355600 or 2026-03-01T09:00:00Z",
    )?;
    // No event is older than 1970.
    let since_epoch_us = time.as_microsecond().try_into().unwrap_or(0);
    Ok(SystemTime::UNIX_EPOCH + Duration::from_micros(since_epoch_us))
}

fn parse(text: &str, now: Timestamp, local: &TimeZone) -> Option<Timestamp> {
    let span = |text| SignedDuration::try_from(parse_span(text).ok()?).ok();
    if text == "now" {
        Some(now)
    } else if let Some(text) = text.strip_prefix('@') {
        Timestamp::UNIX_EPOCH.checked_add(span(text)?).ok()
    } else if let Some(text) = text.strip_prefix('+').or(text.strip_suffix(" left")) {
        now.checked_add(span(text)?).ok()
    } else if let Some(text) = text.strip_prefix('-').or(text.strip_suffix(" ago")) {
        now.checked_sub(span(text)?).ok()
    } else {
        let (text, zone) = split_zone(text, now, local).unwrap_or((text, local.clone()));
        zone.to_timestamp(civil(text, zone.to_datetime(now).date())?).ok()
    }
}

/// Takes a zone off the end: a word of its own, or `Z` or an offset straight after the time.
fn split_zone<'a>(text: &'a str, now: Timestamp, local: &TimeZone) -> Option<(&'a str, TimeZone)> {
    if let Some((rest, word)) = text.rsplit_once(' ')
        && let Some(zone) = offset(word).or_else(|| named_zone(word, now, local))
    {
        return Some((rest, zone));
    }
    let time_at = text.find(':')?;
    let (rest, suffix) = text.split_at(time_at + text[time_at..].find(['Z', 'z', '+', '-'])?);
    Some((rest, offset(suffix)?))
}

fn named_zone(word: &str, now: Timestamp, local: &TimeZone) -> Option<TimeZone> {
    if !word.starts_with(char::is_alphabetic) {
        return None;
    }
    // The local zone's abbreviations, for summer and for winter, each stand for one offset.
    let seasons = (0..4).filter_map(|n| now.checked_sub(SignedDuration::from_hours(n * 2190)).ok());
    let mut offsets = seasons.map(|time| local.to_offset_info(time));
    let own = offsets.find(|info| info.abbreviation() == word);
    own.map(|info| TimeZone::fixed(info.offset())).or_else(|| TimeZone::get(word).ok())
}

/// `UTC`, `Z`, `+02`, `+0200` or `+02:00`.
fn offset(text: &str) -> Option<TimeZone> {
    let (sign, digits) = match text.split_at_checked(1)? {
        ("Z" | "z", "") | ("U", "TC") => return Some(TimeZone::UTC),
        ("+", digits) => (1, digits),
        ("-", digits) => (-1, digits),
        _ => return None,
    };
    let (hours, minutes) = digits.split_at_checked(2)?;
    let minutes = if minutes.is_empty() { "0" } else { minutes.trim_start_matches(':') };
    let (hours, minutes): (u8, u8) = (hours.parse().ok()?, minutes.parse().ok()?);
    let seconds = sign * (i32::from(hours) * 3600 + i32::from(minutes) * 60);
    Offset::from_seconds(seconds).ok().filter(|_| minutes < 60).map(TimeZone::fixed)
}

/// A date, a time or both, perhaps after a weekday, which must then be right.
fn civil(text: &str, today: Date) -> Option<DateTime> {
    let mut words: Vec<&str> = text.split_whitespace().collect();
    let weekday = place_among(WEEKDAYS, words.first()?);
    words.drain(..usize::from(weekday.is_some()));
    let midnight = Time::midnight();
    let (day, time) = match words[..] {
        ["today"] => (today, midnight),
        ["yesterday"] => (today.yesterday().ok()?, midnight),
        ["tomorrow"] => (today.tomorrow().ok()?, midnight),
        [word] => match word.split_once(['T', 't']) {
            Some((day, time)) => (date(day)?, time_of_day(time)?),
            None if word.contains(':') => (today, time_of_day(word)?),
            None => (date(word)?, midnight),
        },
        [day, time] => (date(day)?, time_of_day(time)?),
        [month, day, time] => {
            let day = Date::new(today.year(), place_among(MONTHS, month)?, day.parse().ok()?);
            (day.ok()?, time_of_day(time)?)
        }
        _ => return None,
    };
    let right = weekday.is_none_or(|weekday| weekday == day.weekday().to_monday_one_offset());
    right.then(|| day.to_datetime(time))
}

/// Which of the names, counted from 1, the word is in full or by its first three letters.
fn place_among(names: &str, word: &str) -> Option<i8> {
    let is_it = |name: &str| [name, &name[..3]].iter().any(|form| form.eq_ignore_ascii_case(word));
    (1..).zip(names.split(' ')).find_map(|(place, name)| is_it(name).then_some(place))
}

fn date(text: &str) -> Option<Date> {
    let [year, month, day] = text.split('-').collect::<Vec<_>>()[..] else { return None };
    let year = match (year.len(), year.parse().ok()?) {
        (2, year @ 69..) => 1900 + year,
        (2, year) => 2000 + year,
        (4, year) => year,
        _ => return None,
    };
    Date::new(year, month.parse().ok()?, day.parse().ok()?).ok()
}

fn time_of_day(text: &str) -> Option<Time> {
    let (hour, minute, second, fraction) = match text.split(':').collect::<Vec<_>>()[..] {
        [hour, minute] => (hour, minute, "0", "0"),
        [hour, minute, second] => {
            let (second, fraction) = second.split_once('.').unwrap_or((second, "0"));
            (hour, minute, second, fraction)
        }
        _ => return None,
    };
    if !fraction.bytes().all(|digit| digit.is_ascii_digit()) {
        return None;
    }
    let nanoseconds = format!("{fraction:0<9.9}").parse().ok()?;
    // RFC 3339 allows a leap second, which the system's clock never shows.
    let second = if second == "60" { 59 } else { second.parse().ok()? };
    Time::new(hour.parse().ok()?, minute.parse().ok()?, second, nanoseconds).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Friday 2012-11-23 18:15:22 in central Europe.
    fn at(text: &str) -> Option<String> {
        let local = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        parse(text, "2012-11-23T17:15:22Z".parse().unwrap(), &local).map(|time| time.to_string())
    }

    #[test]
    fn every_form_names_the_right_instant() {
        for (text, expected) in [
            ("Fri 2012-11-23 11:12:13", "2012-11-23T10:12:13Z"),
            ("friday 2012-11-23 11:12:13 UTC", "2012-11-23T11:12:13Z"),
            ("2012-07-01 12:00", "2012-07-01T10:00:00Z"),
            ("2012-10-28 02:30:00 CEST", "2012-10-28T00:30:00Z"),
            ("2012-10-28 02:30:00 CET", "2012-10-28T01:30:00Z"),
            ("2012-11-23", "2012-11-22T23:00:00Z"),
            ("12-11-23 UTC", "2012-11-23T00:00:00Z"),
            ("11:12", "2012-11-23T10:12:00Z"),
            ("11:12:13.25", "2012-11-23T10:12:13.25Z"),
            ("Nov 05 09:00:01", "2012-11-05T08:00:01Z"),
            ("2012-11-23T11:12:13Z", "2012-11-23T11:12:13Z"),
            ("2012-11-23t11:12:13.000001-05:30", "2012-11-23T16:42:13.000001Z"),
            ("2012-11-23T11:12:13+0200", "2012-11-23T09:12:13Z"),
            ("2012-11-23 11:12 +02", "2012-11-23T09:12:00Z"),
            ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59Z"),
            ("now", "2012-11-23T17:15:22Z"),
            ("today", "2012-11-22T23:00:00Z"),
            ("yesterday UTC", "2012-11-22T00:00:00Z"),
            ("tomorrow", "2012-11-23T23:00:00Z"),
            ("+3h30min", "2012-11-23T20:45:22Z"),
            ("-5s", "2012-11-23T17:15:17Z"),
            ("11min ago", "2012-11-23T17:04:22Z"),
            ("2 days left", "2012-11-25T17:15:22Z"),
            ("@1395716396.5", "2014-03-25T02:59:56.5Z"),
        ] {
            assert_eq!(at(text).as_deref(), Some(expected), "{text}");
        }
    }

    #[test]
    fn what_is_not_a_time_is_refused_and_not_guessed_at() {
        let wrong = "|5|Sat 2012-11-23|2012-02-30|25:00|11:12 Mars/Olympus|11:12+99:00|2012-11|\
                     11:12:13.x|soon|1h|@|-99999y|12:00+é|Fri";
        for text in wrong.split('|') {
            assert_eq!(at(text), None, "{text}");
        }
    }
}
