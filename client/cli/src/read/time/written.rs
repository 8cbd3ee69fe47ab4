//! Splits a written date and time into its parts.
//!
//! systemd, RFC 3339, RFC 5322 and `date` use the same parts in different orders. Each part can be
//! told by its own shape, so any order is taken, and no part may come twice.

use jiff::civil::Time;
use jiff::tz::{Offset, TimeZone};

const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";
const MONTHS: &str =
    "january february march april may june july august september october november december";

#[derive(Debug, Clone, Copy)]
pub(super) enum Day {
    Today,
    Yesterday,
    Tomorrow,
    InYear { year: i16, month: i8, day: i8 },
    InSomeYear { month: i8, day: i8 },
}

#[derive(Debug)]
pub(super) struct Written<'a> {
    /// From 1 for Monday.
    pub(super) weekday: Option<i8>,
    pub(super) day: Day,
    pub(super) time: Time,
    pub(super) zone: Option<&'a str>,
}

#[derive(Debug, Default)]
struct Parts<'a> {
    weekday: Option<i8>,
    whole_day: Option<Day>,
    year: Option<i16>,
    month: Option<i8>,
    day_of_month: Option<i8>,
    time: Option<Time>,
    is_afternoon: Option<bool>,
    zone: Option<&'a str>,
}

impl<'a> Written<'a> {
    pub(super) fn parse(text: &'a str) -> Option<Self> {
        let mut parts = Parts::default();
        text.split_whitespace().try_for_each(|word| parts.add(word.trim_end_matches(',')))?;
        let day = match (parts.whole_day, parts.year, parts.month, parts.day_of_month) {
            (Some(day), None, None, None) => day,
            (None, Some(year), Some(month), Some(day)) => Day::InYear { year, month, day },
            (None, None, Some(month), Some(day)) => Day::InSomeYear { month, day },
            (None, None, None, None) if parts.time.is_some() => Day::Today,
            _ => return None,
        };
        let time = match (parts.time, parts.is_afternoon) {
            (time, None) => time.unwrap_or(Time::midnight()),
            (Some(time), Some(is_afternoon)) if (1..=12).contains(&time.hour()) => {
                let hour = time.hour() % 12 + if is_afternoon { 12 } else { 0 };
                time.with().hour(hour).build().ok()?
            }
            _ => return None,
        };
        Some(Written { weekday: parts.weekday, day, time, zone: parts.zone })
    }
}

impl<'a> Parts<'a> {
    fn add(&mut self, word: &'a str) -> Option<()> {
        if word.starts_with(|first: char| first.is_ascii_digit()) {
            return self.add_numeric(word);
        }
        if let Some(weekday) = place_among(WEEKDAYS, word) {
            return set_once(&mut self.weekday, weekday);
        }
        if let Some(month) = place_among(MONTHS, word) {
            return set_once(&mut self.month, month);
        }
        match word.to_ascii_lowercase().as_str() {
            "today" => set_once(&mut self.whole_day, Day::Today),
            "yesterday" => set_once(&mut self.whole_day, Day::Yesterday),
            "tomorrow" => set_once(&mut self.whole_day, Day::Tomorrow),
            "am" | "a.m." => set_once(&mut self.is_afternoon, false),
            "pm" | "p.m." => set_once(&mut self.is_afternoon, true),
            _ => set_once(&mut self.zone, word),
        }
    }

    fn add_numeric(&mut self, word: &'a str) -> Option<()> {
        if let Some((date, time)) = word.split_once(['T', 't']) {
            set_once(&mut self.whole_day, iso_date(date)?)?;
            return self.add_time(time);
        }
        match word.len() {
            _ if word.contains(':') => self.add_time(word),
            _ if word.contains('-') => set_once(&mut self.whole_day, iso_date(word)?),
            1..=2 => set_once(&mut self.day_of_month, word.parse().ok()?),
            4 => set_once(&mut self.year, word.parse().ok()?),
            _ => None,
        }
    }

    /// A time of day, which `Z` or an offset may follow with no space.
    fn add_time(&mut self, word: &'a str) -> Option<()> {
        let (time, zone) = word.split_at(word.find(['Z', 'z', '+', '-']).unwrap_or(word.len()));
        if !zone.is_empty() {
            set_once(&mut self.zone, zone)?;
        }
        set_once(&mut self.time, time_of_day(time)?)
    }
}

fn set_once<T>(part: &mut Option<T>, value: T) -> Option<()> {
    part.replace(value).is_none().then_some(())
}

/// `UTC`, `Z`, `+02`, `+0200`, `+02:00` or `+02:00:30`.
pub(super) fn fixed_zone(text: &str) -> Option<TimeZone> {
    let (sign, digits) = match text.split_at_checked(1)? {
        ("Z" | "z", "") | ("U", "TC") => return Some(TimeZone::UTC),
        ("+", digits) => (1, digits),
        ("-", digits) => (-1, digits),
        _ => return None,
    };
    let (hours, rest) = digits.split_at_checked(2)?;
    let rest = rest.replace(':', "");
    let (minutes, seconds) = rest.split_at_checked(rest.len().min(2))?;
    let sixtieths = |text: &str| match text {
        "" => Some(0),
        _ => text.parse::<u8>().ok().filter(|count| *count < 60).map(i32::from),
    };
    let hours = i32::from(hours.parse::<u8>().ok()?);
    let seconds = hours * 3600 + sixtieths(minutes)? * 60 + sixtieths(seconds)?;
    Offset::from_seconds(sign * seconds).ok().map(TimeZone::fixed)
}

/// Which of the names, counted from 1, the word is in full or by its first three letters.
fn place_among(names: &str, word: &str) -> Option<i8> {
    let is_it = |name: &str| [name, &name[..3]].iter().any(|form| form.eq_ignore_ascii_case(word));
    (1..).zip(names.split(' ')).find_map(|(place, name)| is_it(name).then_some(place))
}

fn iso_date(text: &str) -> Option<Day> {
    let [year, month, day] = text.split('-').collect::<Vec<_>>()[..] else { return None };
    let year = match (year.len(), year.parse().ok()?) {
        (2, year @ 69..) => 1900 + year,
        (2, year) => 2000 + year,
        (4, year) => year,
        _ => return None,
    };
    Some(Day::InYear { year, month: month.parse().ok()?, day: day.parse().ok()? })
}

fn time_of_day(text: &str) -> Option<Time> {
    let (hour, minute, second, fraction) = match text.split(':').collect::<Vec<_>>()[..] {
        [hour] => (hour, "0", "0", "0"),
        [hour, minute] => (hour, minute, "0", "0"),
        [hour, minute, second] => {
            let (second, fraction) = second.split_once(['.', ',']).unwrap_or((second, "0"));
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
