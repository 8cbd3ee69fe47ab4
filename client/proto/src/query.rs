//! Which events to read, from where, and in which order.

mod grouping;

use std::ops::{Bound, RangeBounds};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

pub use self::grouping::{Group, Grouping, GroupingSpec};
use crate::json::{is_unset, text_or_bytes};
use crate::units::micros;
use crate::{BootId, Cursor, Seq};

/// Selects events. Every condition must hold; the empty query selects all but `_journal`.
///
/// ```
/// # use inkwal_proto::Query;
/// let latest_errors = Query::new().stream("payments").priorities(0..=3).last(10);
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Query(#[doc(hidden)] pub QuerySpec);

/// A [`Query`] as it travels. An empty list or `None` sets no condition.
///
/// Each field is left out while it is unset, so that an older daemon accepts the rest.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct QuerySpec {
    #[serde(skip_serializing_if = "is_unset")]
    pub streams: Vec<String>,
    /// Alternatives, as journalctl's `+` parts them. Empty groups are ignored.
    #[serde(skip_serializing_if = "is_unset")]
    pub groups: Vec<Vec<Match>>,
    /// Globs on `_SYSTEMD_UNIT`.
    #[serde(skip_serializing_if = "is_unset")]
    pub units: Vec<String>,
    /// Values of `SYSLOG_IDENTIFIER`.
    #[serde(skip_serializing_if = "is_unset")]
    pub identifiers: Vec<String>,
    /// Bit `n` stands for `PRIORITY=n`.
    #[serde(skip_serializing_if = "is_unset")]
    pub priorities: Option<u8>,
    #[serde(skip_serializing_if = "is_unset")]
    pub boot: Option<BootChoice>,
    #[serde(skip_serializing_if = "is_unset")]
    pub grep: Option<String>,
    #[serde(skip_serializing_if = "is_unset")]
    pub case_sensitive: Option<bool>,
    #[serde(skip_serializing_if = "is_unset")]
    pub since_us: Option<u64>,
    #[serde(skip_serializing_if = "is_unset")]
    pub until_us: Option<u64>,
    /// The field whose time `since_us`, `until_us` and a count's intervals go by.
    #[serde(skip_serializing_if = "is_unset")]
    pub time_field: Option<String>,
    #[serde(skip_serializing_if = "is_unset")]
    pub min_seq: Option<Seq>,
    #[serde(skip_serializing_if = "is_unset")]
    pub max_seq: Option<Seq>,
    #[serde(skip_serializing_if = "is_unset")]
    pub start: Option<Start>,
    /// Keep only the newest so many of those that match now.
    #[serde(skip_serializing_if = "is_unset")]
    pub last: Option<u64>,
    /// Stop after so many, in the order of reading.
    #[serde(skip_serializing_if = "is_unset")]
    pub limit: Option<u64>,
    #[serde(skip_serializing_if = "is_unset")]
    pub reverse: bool,
    #[serde(skip_serializing_if = "is_unset")]
    pub follow: bool,
}

/// A condition on one field, such as `NAME=VALUE`, or `NAME!=VALUE` if it is negated.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct Match {
    pub name: String,
    #[serde(with = "text_or_bytes")]
    pub value: Vec<u8>,
    #[serde(default, skip_serializing_if = "is_unset")]
    pub negated: bool,
    #[serde(default, skip_serializing_if = "is_unset")]
    pub operator: Operator,
}

/// How a field's value must relate to the value of a [`Match`].
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Operator {
    #[default]
    Equal,
    AtLeast,
    AtMost,
    Regex,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum BootChoice {
    Id(BootId),
    Offset(i64),
}

/// Where reading begins. In reverse it goes back from there.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub enum Start {
    At(Cursor),
    After(Cursor),
    Consumer(String),
}

impl Query {
    /// Every event outside `_journal`, oldest first.
    pub fn new() -> Self {
        Query::default()
    }

    fn set(mut self, change: impl FnOnce(&mut QuerySpec)) -> Self {
        change(&mut self.0);
        self
    }

    fn add_match(self, name: &str, operator: Operator, value: &[u8], negated: bool) -> Self {
        let term = Match { name: name.into(), value: value.into(), negated, operator };
        self.set(|spec| match spec.groups.last_mut() {
            Some(group) => group.push(term),
            None => spec.groups.push(vec![term]),
        })
    }

    /// Events of this stream. Call it again to add another.
    pub fn stream(self, name: &str) -> Self {
        self.set(|spec| spec.streams.push(name.into()))
    }

    /// Events with this value in this field. Matches on one name are alternatives; those on
    /// different names must all hold.
    ///
    /// A dotted name such as `user.name` reaches into JSON objects, and an array matches if any of
    /// its elements does.
    pub fn matching(self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.add_match(name, Operator::Equal, value.as_ref(), false)
    }

    /// Events without this value in this field, those that lack the field included.
    pub fn excluding(self, name: &str, value: impl AsRef<[u8]>) -> Self {
        self.add_match(name, Operator::Equal, value.as_ref(), true)
    }

    /// Events in which this field is at least `bound`.
    ///
    /// A bound that is a number is compared with numbers, exactly. An RFC 3339 time is compared
    /// with times. Any other bound is compared by bytes. All bounds on one name make one range.
    pub fn at_least(self, name: &str, bound: impl AsRef<[u8]>) -> Self {
        self.add_match(name, Operator::AtLeast, bound.as_ref(), false)
    }

    /// Events in which this field is at most `bound`, compared as in [`at_least`](Self::at_least).
    pub fn at_most(self, name: &str, bound: impl AsRef<[u8]>) -> Self {
        self.add_match(name, Operator::AtMost, bound.as_ref(), false)
    }

    /// Events in which this regular expression finds a match in this field. It heeds case.
    pub fn matching_regex(self, name: &str, pattern: &str) -> Self {
        self.add_match(name, Operator::Regex, pattern.as_bytes(), false)
    }

    /// Makes the matches that follow an alternative to those before.
    pub fn or(self) -> Self {
        self.set(|spec| spec.groups.push(Vec::new()))
    }

    /// Events from systemd units whose full name fits this glob. Call it again to add another.
    pub fn unit(self, glob: &str) -> Self {
        self.set(|spec| spec.units.push(glob.into()))
    }

    /// Events with this `SYSLOG_IDENTIFIER`. Call it again to add another.
    pub fn identifier(self, tag: &str) -> Self {
        self.set(|spec| spec.identifiers.push(tag.into()))
    }

    /// Events whose priority is in this range, from 0 (emerg) to 7 (debug). An event without a
    /// `PRIORITY` goes by the level that a JSON logger gave it.
    pub fn priorities(self, range: impl RangeBounds<u8>) -> Self {
        let mask = (0..8).filter(|level| range.contains(level)).map(|level| 1 << level).sum();
        self.set(|spec| spec.priorities = Some(mask))
    }

    /// Events of this boot.
    pub fn boot(self, id: BootId) -> Self {
        self.set(|spec| spec.boot = Some(BootChoice::Id(id)))
    }

    /// Events of the latest boot (0), an earlier one (-1, -2...), or one counted from the first (1).
    pub fn boot_offset(self, offset: i64) -> Self {
        self.set(|spec| spec.boot = Some(BootChoice::Offset(offset)))
    }

    /// Events whose message fits this regular expression. One in lower case ignores case.
    ///
    /// For an event without a message, it searches the fields as `name=value name=value`.
    pub fn grep(self, pattern: &str) -> Self {
        self.set(|spec| spec.grep = Some(pattern.into()))
    }

    /// Says whether [`grep`](Self::grep) heeds case, whatever the pattern.
    pub fn case_sensitive(self, sensitive: bool) -> Self {
        self.set(|spec| spec.case_sensitive = Some(sensitive))
    }

    /// Events committed at or after this time.
    pub fn since(self, time: SystemTime) -> Self {
        self.set(|spec| spec.since_us = Some(epoch_us(time)))
    }

    /// Events committed at or before this time.
    pub fn until(self, time: SystemTime) -> Self {
        self.set(|spec| spec.until_us = Some(epoch_us(time)))
    }

    /// Makes [`since`](Self::since), [`until`](Self::until) and a count's intervals go by the time
    /// in this field, which is an RFC 3339 time or a Unix time.
    ///
    /// Events without a readable time there are left out. The daemon says how many in a warning,
    /// which goes to standard error unless the client was built with `on_warning`.
    pub fn time_field(self, name: &str) -> Self {
        self.set(|spec| spec.time_field = Some(name.into()))
    }

    /// Events with sequence numbers in this range.
    pub fn seqs(self, range: impl RangeBounds<Seq>) -> Self {
        let included = |bound: Bound<&Seq>, step| match bound {
            Bound::Included(seq) => Some(*seq),
            Bound::Excluded(seq) => Some(Seq(seq.0.saturating_add_signed(step))),
            Bound::Unbounded => None,
        };
        self.set(|spec| {
            spec.min_seq = included(range.start_bound(), 1);
            spec.max_seq = included(range.end_bound(), -1);
        })
    }

    /// Starts with the cursor's event.
    pub fn at(self, cursor: Cursor) -> Self {
        self.set(|spec| spec.start = Some(Start::At(cursor)))
    }

    /// Starts just past the cursor's event.
    pub fn after(self, cursor: Cursor) -> Self {
        self.set(|spec| spec.start = Some(Start::After(cursor)))
    }

    /// Starts just past what this consumer last acknowledged, or at the oldest event.
    pub fn consumer(self, name: &str) -> Self {
        self.set(|spec| spec.start = Some(Start::Consumer(name.into())))
    }

    /// Keeps only the newest `count` of the events that match now.
    pub fn last(self, count: u64) -> Self {
        self.set(|spec| spec.last = Some(count))
    }

    /// Stops after `count` events.
    pub fn limit(self, count: u64) -> Self {
        self.set(|spec| spec.limit = Some(count))
    }

    /// Reads newest first.
    pub fn reverse(self) -> Self {
        self.set(|spec| spec.reverse = true)
    }

    /// Waits for more events instead of ending.
    pub fn follow(self) -> Self {
        self.set(|spec| spec.follow = true)
    }
}

fn epoch_us(time: SystemTime) -> u64 {
    micros(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default())
}

/// One boot during which events were committed.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Boot {
    /// The kernel's name for it.
    pub id: BootId,
    /// The time of its first event, in microseconds since 1970.
    pub first_us: u64,
    /// The time of its last.
    pub last_us: u64,
}
