//! The jobs that count events and that send the counts.

use std::cmp::{Ordering, Reverse};
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex};

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{GroupingSpec, Problem, RawFields, Reason, Seq};
use inkwal_wal::raw::lock;

use super::intervals::Intervals;
use super::keys::Keys;
use super::table::Table;
use crate::query::job::{Job, Next, OUTPUT_BYTES, Turn};
use crate::query::scan::Seen;
use crate::query::selection::Selection;

/// At first it only places its selection, so that both of its halves see the same log.
#[derive(Debug, Clone)]
pub(crate) struct Counting {
    selection: Selection,
    keys: Keys,
    intervals: Option<Intervals>,
    limit: usize,
    /// Shared by the two halves.
    table: Arc<Mutex<Table>>,
    /// The table's size after this job's last turn.
    table_bytes: usize,
    untimed: u64,
    is_half: bool,
}

impl Counting {
    pub(crate) fn new(selection: Selection, spec: GroupingSpec) -> Result<Self, Problem> {
        if selection.follows() {
            return Err(Problem::new(Reason::Invalid, "a count cannot follow the journal"));
        }
        let (keys, intervals) = (Keys::new(&spec.by)?, Intervals::new(&spec)?);
        let mut table = Table::default();
        if spec.by.is_empty() && intervals.is_none() {
            // A plain count has its one group even if no event is selected.
            table.add(&0_i64.to_le_bytes(), 0)?;
        }
        Ok(Counting {
            selection,
            keys,
            intervals,
            limit: spec.limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX),
            table: Arc::new(Mutex::new(table)),
            table_bytes: 0,
            untimed: 0,
            is_half: false,
        })
    }

    pub(crate) fn halves(mut self, oldest: Seq) -> [Counting; 2] {
        self.is_half = true;
        let later = Counting { selection: self.selection.split_off(oldest), ..self.clone() };
        [self, later]
    }
}

impl Job for Counting {
    fn advance(&mut self, turn: &Turn<'_>, _: &mut Vec<u8>) -> Result<Next, Problem> {
        if !self.is_half {
            return Ok(if self.selection.place(turn)? { Next::Done } else { Next::Turn });
        }
        // Each turn has a table and buffers of its own, so the halves seldom wait for each other.
        let (mut table, mut keys, mut counted) = (Table::default(), self.keys.clone(), Ok(()));
        let next = self.selection.advance_quietly(turn, &mut |filter, seen| {
            match (seen, &self.intervals) {
                (Seen::Event(found), None) => counted = keys.count(found, 0, &mut table),
                (Seen::Event(found), Some(intervals)) => match filter.time_us(found) {
                    Some(at_us) => {
                        counted = keys.count(found, intervals.start_us(at_us), &mut table)
                    }
                    None => self.untimed += 1,
                },
                (Seen::Untimed, _) => self.untimed += 1,
                (Seen::Gap(gap), _) => turn.warn(format!(
                    "events {} to {} were lost in a repair, so they are not counted",
                    gap.first, gap.last
                )),
            }
            // Arrays make a small event count in very many groups.
            let is_over = keys.is_clock_due() && turn.is_over();
            if counted.is_err() || is_over {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        })?;
        counted?;
        let mut shared = lock(&self.table);
        shared.merge(table)?;
        self.table_bytes = shared.size_bytes();
        Ok(next)
    }

    fn held_bytes(&self) -> usize {
        let interval_bytes = self.intervals.as_ref().map_or(0, Intervals::size_bytes);
        self.selection.held_bytes() + self.keys.size_bytes() + interval_bytes + self.table_bytes / 2
    }
}

/// A group's key and its count.
type Group = (Box<[u8]>, u64);

/// Sends the groups in the order of time, and within an interval the most frequent first.
#[derive(Debug)]
pub(crate) struct Report {
    counted: Counting,
    /// Those that are still to be sent, from the first turn on.
    groups: Option<std::vec::IntoIter<Group>>,
}

impl Report {
    pub(crate) fn new([mut first, second]: [Counting; 2]) -> Self {
        first.untimed += second.untimed;
        first.table_bytes = first.table_bytes.max(second.table_bytes);
        Report { counted: first, groups: None }
    }
}

impl Job for Report {
    fn advance(&mut self, turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem> {
        let Counting { selection, table, limit, untimed, .. } = &self.counted;
        let groups = self.groups.get_or_insert_with(|| {
            if *untimed > 0 {
                selection.warn_of_untimed(turn, *untimed);
            }
            let mut groups = std::mem::take(&mut *lock(table)).into_groups();
            if *limit < groups.len() {
                groups.select_nth_unstable_by(*limit, order);
                groups.truncate(*limit);
            }
            groups.sort_unstable_by(order);
            groups.into_iter()
        });
        while out.len() < OUTPUT_BYTES {
            let Some((key, count)) = groups.next() else {
                wire::put_frame(out, &Reply::End);
                return Ok(Next::Done);
            };
            wire::put_frame(out, &Reply::Item(&[&count.to_le_bytes()[..], &key].concat()));
        }
        Ok(Next::Turn)
    }

    fn held_bytes(&self) -> usize {
        self.counted.selection.held_bytes() + self.counted.table_bytes
    }
}

fn order(one: &Group, other: &Group) -> Ordering {
    fn parts((key, count): &Group) -> ((i64, Reverse<u64>), &[u8]) {
        let (start_us, values) = key.split_first_chunk().unwrap_or((&[0; 8], &[]));
        ((i64::from_le_bytes(*start_us), Reverse(*count)), values)
    }
    let ((rank, values), (other_rank, other_values)) = (parts(one), parts(other));
    let texts = |values| RawFields(values).map(|field| field.value);
    let by_text = || texts(values).cmp(texts(other_values));
    rank.cmp(&other_rank).then_with(by_text).then_with(|| values.cmp(other_values))
}
