//! What the state keeps for retention: where consumers stand, and what has been dropped.
//! These types are in the log's notes, so their layout is part of the format.

use std::collections::BTreeMap;

use inkwal_proto::{JOURNAL_STREAM, Problem, Reason, Seq};
use inkwal_wal::raw::{Segment, View};
use serde::{Deserialize, Serialize};

use crate::shares::{Account, Holdings};

pub(super) const MAX_NAME_BYTES: usize = 255;
/// Starts the name of a consumer that stands for a source.
pub(super) const SOURCE_PREFIX: &str = "source\t";
/// Such a consumer stands this far past the source's last event.
const SOURCE_SEQ_OFFSET: u64 = 1 << 63;
/// Bounds a snapshot. Of further streams, only the latest dropped event of any is remembered.
const MAX_STREAMS: usize = 1024;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Retained {
    pub(crate) consumers: BTreeMap<ConsumerId, Saved>,
    pub(crate) trimmed: Trimmed,
}

impl Retained {
    pub(crate) fn save(&mut self, id: ConsumerId, saved: Option<Saved>) {
        match saved {
            Some(saved) => self.consumers.insert(id, saved),
            None => self.consumers.remove(&id),
        };
    }

    /// How many consumers each user has.
    pub(super) fn consumer_holdings(&self) -> Holdings {
        let mut holdings = Holdings::default();
        let consumers = self.consumers.iter().filter(|(_, saved)| !saved.is_source());
        consumers.for_each(|(id, _)| holdings.add(Account::User(id.uid), 1));
        holdings
    }

    /// Roughly what it takes in a snapshot.
    pub(crate) fn size_bytes(&self) -> usize {
        let consumers = self.consumers.keys().map(|id| id.name.len());
        let streams = self.trimmed.streams.keys().chain(self.trimmed.reserved.keys());
        consumers.chain(streams.map(Vec::len)).map(|name| name + 32).sum()
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct ConsumerId {
    pub(crate) uid: u32,
    pub(crate) name: String,
}

impl ConsumerId {
    pub(crate) fn new(uid: u32, name: String) -> Result<Self, Problem> {
        if name.starts_with(SOURCE_PREFIX) {
            let message = format!("a consumer's name cannot start with {SOURCE_PREFIX:?}");
            return Err(Problem::new(Reason::Invalid, message));
        }
        let reason = match name.len() {
            0 => Reason::Invalid,
            1..=MAX_NAME_BYTES => return Ok(ConsumerId { uid, name }),
            _ => Reason::Limit,
        };
        Err(Problem::new(reason, format!("a consumer's name takes 1 to {MAX_NAME_BYTES} bytes")))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Saved {
    /// The last event that the consumer is done with.
    pub(crate) seq: Seq,
    pub(crate) keep_from: Option<Seq>,
}

impl Saved {
    /// The entry of a source whose last event is this one.
    pub(super) fn of_source(last: Seq) -> Self {
        Saved { seq: Seq(SOURCE_SEQ_OFFSET | last.0), keep_from: None }
    }

    /// The last event of the source, if this stands for one.
    pub(super) fn source_seq(&self) -> Option<Seq> {
        self.seq.0.checked_sub(SOURCE_SEQ_OFFSET).map(Seq)
    }

    pub(crate) fn is_source(&self) -> bool {
        self.source_seq().is_some()
    }

    /// The oldest event that retention must keep for it.
    pub(crate) fn needs(&self) -> Seq {
        self.keep_from.unwrap_or(Seq(u64::MAX)).min(Seq(self.seq.0.saturating_add(1)))
    }
}

/// The last event of each of some streams, or 0 for one that has none.
pub(crate) type LastEvents = BTreeMap<Vec<u8>, Seq>;

/// What retention has dropped, or has recorded and is about to drop.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Trimmed {
    /// The first sequence number and the id of the oldest segment that stays.
    pub(crate) first_kept: (Seq, u64),
    /// Each stream's last dropped event.
    streams: LastEvents,
    /// The last dropped event whose stream is not known, or 0.
    unnamed: Seq,
    /// The last dropped event of each stream that the settings named at the latest vacuum. `unnamed`
    /// does not apply to those. Release 0.1.0 does not know this part, so notes hold it at their end.
    #[serde(skip)]
    pub(super) reserved: LastEvents,
}

impl Trimmed {
    /// Adds a segment whose events up to `unnamed` may have been of any stream.
    pub(crate) fn add_segment(&mut self, segment: &Segment, unnamed: Seq) {
        self.unnamed = self.unnamed.max(unnamed).max(segment.lost.unwrap_or_default().last);
    }

    /// Adds a stream's last dropped event.
    pub(crate) fn add_stream(&mut self, stream: &[u8], last: Seq) {
        let has_room = self.streams.len() < MAX_STREAMS || stream == JOURNAL_STREAM.as_bytes();
        let known = match has_room || self.streams.contains_key(stream) {
            true => self.streams.entry(stream.to_vec()).or_default(),
            false => &mut self.unnamed,
        };
        *known = last.max(*known);
    }

    pub(super) fn merge(&mut self, later: &Trimmed, reserved: LastEvents) {
        self.reserved = reserved;
        self.first_kept = later.first_kept;
        self.unnamed = self.unnamed.max(later.unnamed);
        later.streams.iter().for_each(|(stream, last)| self.add_stream(stream, *last));
    }

    /// Takes over a start of the log that no record here explains, as after a repair that lost it.
    pub(crate) fn account_for(&mut self, view: &View, known: &Trimmed) {
        self.unnamed = self.unnamed.max(known.unexplained(view));
    }

    fn unexplained(&self, view: &View) -> Seq {
        let lost = view.segments().next().and_then(|oldest| oldest.lost);
        let start = lost.map_or(view.first_seq(), |lost| lost.first);
        Seq(if start > self.first_kept.0 { start.0.saturating_sub(1) } else { 0 })
    }

    /// No dropped event of these streams is later than this. An empty name, or none at all, stands
    /// for every stream but `_journal`.
    pub(crate) fn through(&self, view: &View, streams: &[String]) -> Option<Seq> {
        let means_all = streams.is_empty() || streams.iter().any(String::is_empty);
        let mut last = self.unexplained(view);
        if means_all {
            let named = self.streams.iter().filter(|(name, _)| *name != JOURNAL_STREAM.as_bytes());
            last = named.map(|(_, last)| *last).fold(last.max(self.unnamed), Seq::max);
        }
        last = streams.iter().map(|name| self.last_of(name.as_bytes())).fold(last, Seq::max);
        Some(last.min(Seq(view.first_seq().0 - 1))).filter(|last| last.0 > 0)
    }

    fn last_of(&self, stream: &[u8]) -> Seq {
        let at_most = || self.streams.get(stream).copied().unwrap_or_default().max(self.unnamed);
        self.reserved.get(stream).copied().unwrap_or_else(at_most)
    }

    /// How many of the oldest segments are recorded as dropped and still there.
    pub(crate) fn pending(&self, view: &View) -> usize {
        let stays = |segment: &Segment| (segment.first_seq, segment.id.0) == self.first_kept;
        view.manifest.segments().position(stays).unwrap_or_default()
    }
}
