//! What a stretch of a segment holds, in few enough bytes to keep in memory.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use inkwal_proto::{Boot, BootId, JOURNAL_STREAM, Seq};
use serde::{Deserialize, Serialize};

use super::Found;

/// Producers choose the names, so there must be a bound. `_journal` is always named.
const MAX_STREAMS: usize = 1024;
/// The most that the names of one sealed segment's streams may take in memory.
const KEPT_STREAMS_BYTES: usize = 4 << 10;
/// What a stream takes in a summary beyond its name.
const STREAM_OVERHEAD_BYTES: usize = 80;

/// The earliest and the latest time of some events. After a clock step they are not the ends'.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Times {
    pub(crate) min_us: u64,
    pub(crate) max_us: u64,
}

impl Default for Times {
    fn default() -> Self {
        Times { min_us: u64::MAX, max_us: 0 }
    }
}

impl Times {
    #[inline]
    pub(super) fn add(&mut self, time_us: u64) {
        self.merge(Times { min_us: time_us, max_us: time_us });
    }

    #[inline]
    fn merge(&mut self, other: Times) {
        (self.min_us, self.max_us) = (self.min_us.min(other.min_us), self.max_us.max(other.max_us));
    }

    pub(crate) fn overlaps(&self, range_us: &RangeInclusive<u64>) -> bool {
        self.min_us.max(*range_us.start()) <= self.max_us.min(*range_us.end())
    }
}

/// A count of some events.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tally {
    pub(crate) events: u64,
    pub(crate) bytes: u64,
    /// The last of them, or 0.
    pub(crate) last: Seq,
}

impl Tally {
    #[inline]
    pub(crate) fn merge(&mut self, other: Tally) {
        self.events = self.events.saturating_add(other.events);
        self.bytes = self.bytes.saturating_add(other.bytes);
        self.last = self.last.max(other.last);
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Summary {
    pub(crate) times: Times,
    /// In the order of the log.
    pub(crate) boots: Vec<Boot>,
    pub(crate) streams: BTreeMap<Vec<u8>, Tally>,
    /// The events of streams for whose names there was no room.
    pub(crate) unnamed: Tally,
    /// The events of the streams that [`abridged`](Self::abridged) has left out.
    #[serde(skip)]
    left_out: Option<Tally>,
}

impl Summary {
    #[inline]
    pub(super) fn add(&mut self, found: &Found<'_>) {
        let time_us = found.commit.time_us;
        self.times.add(time_us);
        if found.boot.is_some() {
            add_boot(&mut self.boots, found.commit.boot, time_us, time_us);
        }
        let tally = Tally { events: 1, bytes: found.bytes.len() as u64, last: found.seq };
        self.count(found.event.stream, tally);
    }

    /// Adds the stretch that follows this one.
    pub(crate) fn merge(&mut self, later: &Summary) {
        self.times.merge(later.times);
        self.merge_boots(later);
        self.merge_streams(later);
    }

    pub(crate) fn merge_boots(&mut self, later: &Summary) {
        for boot in &later.boots {
            add_boot(&mut self.boots, boot.id, boot.first_us, boot.last_us);
        }
    }

    pub(crate) fn merge_streams(&mut self, other: &Summary) {
        other.streams.iter().for_each(|(name, tally)| self.count(name, *tally));
        self.unnamed.merge(other.unnamed);
    }

    #[inline]
    fn count(&mut self, stream: &[u8], tally: Tally) {
        if let Some(known) = self.streams.get_mut(stream) {
            known.merge(tally);
        } else if self.streams.len() < MAX_STREAMS || stream == JOURNAL_STREAM.as_bytes() {
            self.streams.insert(stream.to_vec(), tally);
        } else {
            self.unnamed.merge(tally);
        }
    }

    /// The events outside `_journal`.
    pub(crate) fn appended(&self) -> Tally {
        let mut sum = self.left_out.unwrap_or(self.unnamed);
        let others = self.streams.iter().filter(|(name, _)| *name != JOURNAL_STREAM.as_bytes());
        others.for_each(|(_, tally)| sum.merge(*tally));
        sum
    }

    /// The same without its streams, if their names take too much memory to keep.
    pub(super) fn abridged(&self) -> Option<Summary> {
        let sizes = self.streams.keys().map(|name| name.len() + STREAM_OVERHEAD_BYTES);
        (sizes.sum::<usize>() > KEPT_STREAMS_BYTES).then(|| Summary {
            times: self.times,
            boots: self.boots.clone(),
            left_out: Some(self.appended()),
            ..Summary::default()
        })
    }

    pub(super) fn is_abridged(&self) -> bool {
        self.left_out.is_some()
    }
}

#[inline]
fn add_boot(boots: &mut Vec<Boot>, id: BootId, first_us: u64, last_us: u64) {
    if let Some(known) = boots.iter_mut().rfind(|boot| boot.id == id) {
        known.last_us = last_us;
    } else {
        let mut boot = Boot::default();
        (boot.id, boot.first_us, boot.last_us) = (id, first_us, last_us);
        boots.push(boot);
    }
}
