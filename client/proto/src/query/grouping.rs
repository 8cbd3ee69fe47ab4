//! How to group events for counting, and the groups that come back.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::json::is_unset;
use crate::units::micros;
use crate::{Fields, RawFields, Value};

/// Says what to count events by. The empty grouping counts them all as one group.
///
/// ```
/// # use inkwal_proto::Grouping;
/// let busiest_users = Grouping::new().by("user.name").limit(10);
/// ```
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[must_use]
pub struct Grouping(#[doc(hidden)] pub GroupingSpec);

/// A [`Grouping`] as it travels.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[allow(missing_docs)]
pub struct GroupingSpec {
    #[serde(skip_serializing_if = "is_unset")]
    pub by: Vec<String>,
    #[serde(skip_serializing_if = "is_unset")]
    pub every_us: Option<u64>,
    #[serde(skip_serializing_if = "is_unset")]
    pub utc_offsets: Vec<UtcOffset>,
    #[serde(skip_serializing_if = "is_unset")]
    pub limit: Option<u64>,
}

/// From this time on, the client's clock is so many seconds ahead of UTC.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[allow(missing_docs)]
pub struct UtcOffset {
    pub from_us: i64,
    pub seconds: i32,
}

impl Grouping {
    /// One group for all events.
    pub fn new() -> Self {
        Grouping::default()
    }

    /// A group for each value of this field, whose name may be dotted. Call it again to add another.
    ///
    /// An event with an array there counts once for each distinct element.
    pub fn by(mut self, name: &str) -> Self {
        self.0.by.push(name.into());
        self
    }

    /// A group for each interval of this length that has events.
    ///
    /// Intervals are aligned with midnight, and whole weeks with Monday. They go by the time of
    /// each event's commit, unless the query has a [`time_field`](crate::Query::time_field).
    pub fn every(mut self, length: Duration) -> Self {
        self.0.every_us = Some(micros(length));
        self
    }

    /// Aligns intervals with a clock that is so many seconds ahead of UTC from this time on.
    ///
    /// Call it for each change of a zone's offset, oldest first. The first offset also holds before
    /// its time. Without any, the clock is UTC.
    pub fn utc_offset(mut self, from: SystemTime, seconds: i32) -> Self {
        let since_1970 = from.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let from_us = micros(since_1970).try_into().unwrap_or(i64::MAX);
        self.0.utc_offsets.push(UtcOffset { from_us, seconds });
        self
    }

    /// Returns only the first `count` groups.
    pub fn limit(mut self, count: u64) -> Self {
        self.0.limit = Some(count);
        self
    }
}

/// The events that have the same values, in the same interval.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Group {
    count: u64,
    start_us: Option<i64>,
    /// Encoded fields without names.
    values: Vec<u8>,
}

impl Group {
    /// Reads an item of the answer to `Stats`.
    #[doc(hidden)]
    pub fn decode(item: &[u8], has_interval: bool) -> Option<Self> {
        let (count, rest) = item.split_first_chunk()?;
        let (start_us, values) = rest.split_first_chunk()?;
        let start_us = has_interval.then(|| i64::from_le_bytes(*start_us));
        Some(Group { count: u64::from_le_bytes(*count), start_us, values: values.into() })
    }

    /// How many events it has.
    pub fn count(&self) -> u64 {
        self.count
    }

    /// When its interval starts, in microseconds since 1970, if the grouping has intervals.
    pub fn start_us(&self) -> Option<i64> {
        self.start_us
    }

    /// Its value of each field, in the order of [`Grouping::by`]. `None` is missing or null.
    pub fn values(&self) -> impl Iterator<Item = Option<Value<'_>>> {
        let values = Fields(RawFields(&self.values)).map(|field| field.value);
        values.map(|value| Some(value).filter(|value| *value != Value::Json("null")))
    }
}
