//! Finds the groups that one event counts in.

use std::ops::Range;

use inkwal_proto::{Node, Problem, RawField, Reason, ValueKind};

use super::table::{MAX_GROUPS, Table, check_size};
use crate::index::Found;
use crate::query::filter::FieldName;

const MAX_FIELDS: usize = 16;
const MISSING: Node<'static> = Node { kind: ValueKind::Json, bytes: b"null" };

/// The fields to count by, with buffers that serve from one event to the next.
#[derive(Debug, Clone)]
pub(super) struct Keys {
    columns: Vec<Column>,
    key: Vec<u8>,
    /// The size of the keys that it has made since the last look at the clock.
    made_bytes: usize,
}

/// An event's distinct values of one field, each encoded as a field with no name.
#[derive(Debug, Clone)]
struct Column {
    field: FieldName,
    encoded: Vec<u8>,
    values: Vec<Range<usize>>,
}

impl Keys {
    pub(super) fn new(names: &[String]) -> Result<Self, Problem> {
        if names.len() > MAX_FIELDS {
            let message = format!("events can be counted by at most {MAX_FIELDS} fields at once");
            return Err(Problem::new(Reason::Limit, message));
        }
        let column = |field| Column { field, encoded: Vec::new(), values: Vec::new() };
        let columns = names.iter().map(|name| FieldName::new(name).map(column));
        Ok(Keys { columns: columns.collect::<Result<_, _>>()?, key: Vec::new(), made_bytes: 0 })
    }

    pub(super) fn size_bytes(&self) -> usize {
        self.columns.iter().map(|column| column.field.as_bytes().len()).sum()
    }

    /// Counts the event once for each combination of its values.
    #[inline]
    pub(super) fn count(
        &mut self,
        found: &Found<'_>,
        start_us: i64,
        table: &mut Table,
    ) -> Result<(), Problem> {
        let (mut combinations, mut values, mut value_bytes) = (1_usize, 0, 0);
        for column in &mut self.columns {
            values += column.fill(found);
            value_bytes += column.encoded.len();
            check_size(values, value_bytes)?;
            combinations = combinations.saturating_mul(column.values.len());
        }
        check_size(combinations, 0)?;
        let mut key_bytes = 0;
        for mut number in 0..combinations {
            self.key.clear();
            self.key.extend(start_us.to_le_bytes());
            for Column { encoded, values, .. } in &self.columns {
                self.key.extend_from_slice(&encoded[values[number % values.len()].clone()]);
                number /= values.len();
            }
            key_bytes += self.key.len();
            check_size(0, key_bytes)?;
            table.add(&self.key, 1)?;
        }
        self.made_bytes += key_bytes;
        Ok(())
    }

    /// Whether it has done enough work since it last said so for a look at the clock.
    #[inline]
    pub(super) fn is_clock_due(&mut self) -> bool {
        let is_due = self.made_bytes >= 64 << 10;
        if is_due {
            self.made_bytes = 0;
        }
        is_due
    }
}

impl Column {
    /// Returns how many values it met, repeats included. It stops once they are too many.
    #[inline]
    fn fill(&mut self, found: &Found<'_>) -> usize {
        let Column { field, encoded, values } = self;
        encoded.clear();
        values.clear();
        field.any(found, |value| {
            values.push(put(value, encoded));
            values.len() > MAX_GROUPS
        });
        let met = values.len();
        if values.is_empty() {
            values.push(put(MISSING, encoded));
        } else if values.len() > 1 {
            values.sort_unstable_by_key(|value| &encoded[value.clone()]);
            values.dedup_by_key(|value| &encoded[value.clone()]);
        }
        met
    }
}

#[inline]
fn put(value: Node<'_>, encoded: &mut Vec<u8>) -> Range<usize> {
    let start = encoded.len();
    RawField { name: b"", kind: value.text_kind(), value: &value.text() }.put(encoded);
    start..encoded.len()
}
