//! A vacuum's three steps: choose the segments, record that in the log, and drop them.
//!
//! The record is the decision. After a crash that follows it, the next start drops the segments.

use std::collections::BTreeSet;
use std::slice;

use inkwal_proto::{Event, JOURNAL_STREAM, Seq, Vacuumed};
use inkwal_wal::Error;
use inkwal_wal::raw::{Room, Segment, Sender, View};

use super::ages::Ages;
use super::reserved::last_events;
use crate::index::{Catalog, Summary};
use crate::journal::{Journal, LastEvents, Note, Retained, Saved, Trimmed, is_held};

/// Segments are dropped as far as any one bound asks.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Bounds {
    pub(crate) max_bytes: Option<u64>,
    pub(crate) max_age_us: Option<u64>,
    pub(crate) before: Option<Seq>,
    /// Whether to pass over consumers.
    pub(crate) force: bool,
    /// Whether the configuration asks for it, rather than a client.
    pub(crate) is_automatic: bool,
}

/// The oldest segments that some bounds would drop.
#[derive(Debug, Default)]
pub(crate) struct Choice {
    bounds: Bounds,
    segments: Vec<Chosen>,
    /// What the first `counted` segments held.
    trimmed: Trimmed,
    counted: usize,
    held_by: Vec<String>,
    /// The legal holds that the choice has respected.
    holds: BTreeSet<String>,
    /// The streams that the settings name, for a hold or otherwise.
    reserved: BTreeSet<String>,
    /// Why the next segment is kept, if the wall clock or a legal hold is the matter.
    dispute: Option<String>,
}

#[derive(Debug)]
struct Chosen {
    segment: Segment,
    /// The last event that a consumer would miss, or 0. Nobody waits for `_journal`.
    last_appended: Seq,
    /// Of the streams that the settings name.
    last_events: LastEvents,
    disk_bytes: u64,
}

impl Chosen {
    fn new(
        catalog: &Catalog,
        segment: Segment,
        summary: Option<&Summary>,
        reserved: &BTreeSet<String>,
    ) -> Self {
        let last = summary.map_or(Seq(segment.end_seq.0 - 1), |summary| summary.appended().last);
        let last_appended = last.max(segment.lost.unwrap_or_default().last);
        let last_events = last_events(catalog, segment, summary, reserved);
        Chosen { segment, last_appended, last_events, disk_bytes: catalog.disk_bytes(&segment) }
    }

    fn is_under_hold(&self, holds: &BTreeSet<String>) -> bool {
        let mut present = self.last_events.iter().filter(|(_, last)| last.0 > 0);
        // A segment whose events are all erased names no stream, and still has their numbers and times.
        holds.contains("*") || present.any(|(stream, _)| is_held(holds, stream))
    }

    /// What a repair lost before the segment may have been of any stream.
    fn last_of(&self, stream: &str) -> Seq {
        let last = self.last_events.get(stream.as_bytes()).copied().unwrap_or_default();
        last.max(self.segment.lost.unwrap_or_default().last)
    }
}

/// Adds what a segment held. One that has no summary may have held any stream.
fn count(trimmed: &mut Trimmed, segment: &Segment, summary: Option<&Summary>) {
    let unnamed = summary.map_or(Seq(segment.end_seq.0 - 1), |summary| summary.unnamed.last);
    trimmed.add_segment(segment, unnamed);
    for (name, tally) in summary.iter().flat_map(|summary| &summary.streams) {
        trimmed.add_stream(name, tally.last);
    }
}

/// The oldest event that any consumer still needs.
fn first_needed(retained: &Retained) -> Seq {
    retained.consumers.values().map(Saved::needs).min().unwrap_or(Seq(u64::MAX))
}

impl Choice {
    /// The first step. It may read whole segments, so it is kept off the commit path. `ages`
    /// judges the bound on age, if there is one. `reserved` are the streams that the settings name.
    pub(crate) fn make(
        catalog: &Catalog,
        retained: &Retained,
        bounds: Bounds,
        ages: Option<&Ages>,
        reserved: BTreeSet<String>,
    ) -> Result<Self, Error> {
        let (view, mut choice) = (catalog.reader.view(), Choice { bounds, ..Choice::default() });
        let mut total: u64 = view.segments().map(|segment| catalog.disk_bytes(&segment)).sum();
        let needed = first_needed(retained);
        choice.holds = retained.holds();
        choice.reserved = &reserved | &choice.holds;
        for &segment in &view.manifest.sealed {
            let is_due = bounds.max_bytes.is_some_and(|max_bytes| total > max_bytes)
                || bounds.before.is_some_and(|before| segment.end_seq <= before);
            // A damaged segment has no summary. It can be dropped too, but not for its age.
            let summary = match ages {
                _ if is_due => catalog.summary(&segment).ok(),
                None => break,
                Some(ages) => {
                    let summary = catalog.summary(&segment)?;
                    let age = ages.of(catalog, &segment, &summary);
                    if age.proven_us < ages.max_age_us {
                        choice.dispute = ages.dispute(&segment, &summary, age);
                        break;
                    }
                    Some(summary)
                }
            };
            let chosen = Chosen::new(catalog, segment, summary.as_deref(), &choice.reserved);
            if chosen.is_under_hold(&choice.holds) {
                let first = segment.first_seq;
                choice.dispute = Some(format!(
                    "a legal hold keeps the events from {first} on. See the setting 'hold'."
                ));
                break;
            }
            total = total.saturating_sub(chosen.disk_bytes);
            if choice.is_held(&chosen, needed) {
                choice.held_by = holders(retained, &chosen);
                break;
            }
            count(&mut choice.trimmed, &segment, summary.as_deref());
            choice.segments.push(chosen);
        }
        choice.counted = choice.segments.len();
        Ok(choice)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    fn is_held(&self, chosen: &Chosen, needed: Seq) -> bool {
        !self.bounds.force && chosen.last_appended.0 > 0 && needed <= chosen.last_appended
    }

    /// The second step. It leaves in the choice only what it has recorded. Returns whether a lack
    /// of room cut that short, so that another pass can go further once these are dropped.
    pub(crate) fn record(
        &mut self,
        journal: &mut Journal,
        catalog: &Catalog,
        sender: &Sender,
    ) -> Result<bool, Error> {
        if self.holds != journal.state.retained.holds() {
            self.segments.clear();
            return Ok(true);
        }
        // A consumer may have come or gone back since the choice was made.
        let needed = first_needed(&journal.state.retained);
        if let Some(at) = self.segments.iter().position(|chosen| self.is_held(chosen, needed)) {
            self.held_by = holders(&journal.state.retained, &self.segments[at]);
            self.segments.truncate(at);
        }
        let is_cut_short = self.leave_a_snapshot(journal)?;
        let view = journal.writer.view();
        let is_oldest = |(chosen, listed): (&Chosen, _)| chosen.segment == listed;
        let (Some(first), Some(kept)) =
            (self.segments.first(), view.segments().nth(self.segments.len()))
        else {
            return Ok(false);
        };
        if !self.segments.iter().zip(view.segments()).all(is_oldest) {
            self.segments.clear();
            return Ok(true);
        }
        let mut trimmed = std::mem::take(&mut self.trimmed);
        if self.counted != self.segments.len() {
            trimmed = Trimmed::default();
            for Chosen { segment, .. } in &self.segments {
                count(&mut trimmed, segment, catalog.summary(segment).ok().as_deref());
            }
        }
        trimmed.first_kept = (kept.first_seq, kept.id.0);
        trimmed.account_for(view, &journal.state.retained.trimmed);
        let reserved = Some(self.last_dropped(view, &journal.state.retained.trimmed));

        let (first, last) = (first.segment.first_seq, kept.first_seq.0 - 1);
        let event = Event::message(format!("retention dropped everything up to event {last}"))
            .in_stream(JOURNAL_STREAM)
            .field("PRIORITY", 5)
            .field("KIND", "retention")
            .field("FIRST_DROPPED", first)
            .field("LAST_DROPPED", last)
            .field("FIRST_KEPT", kept.first_seq)
            .field("CHAIN_HASH", journal.writer.reader().open(&kept)?.header.start.hash)
            .field("SEGMENTS", self.segments.len())
            .field("CAUSE", self.cause());
        journal.record(sender, &event, Note::Retention { trimmed, reserved }, Room::Reserve)?;
        Ok(is_cut_short)
    }

    /// The last event of each reserved stream that this vacuum or an earlier one drops.
    fn last_dropped(&self, view: &View, earlier: &Trimmed) -> LastEvents {
        let with_last = |stream: &String| {
            let before = earlier.through(view, slice::from_ref(stream)).unwrap_or_default();
            let now = self.segments.iter().map(|chosen| chosen.last_of(stream));
            (stream.clone().into_bytes(), now.fold(before, Seq::max))
        };
        self.reserved.iter().map(with_last).collect()
    }

    fn cause(&self) -> &'static str {
        match self.bounds {
            Bounds { is_automatic: true, .. } => "configuration",
            Bounds { force: true, .. } => "forced vacuum",
            _ => "vacuum",
        }
    }

    /// Makes sure that the last snapshot stays, by writing a new one or else by dropping less.
    fn leave_a_snapshot(&mut self, journal: &mut Journal) -> Result<bool, Error> {
        let needed = |journal: &Journal, segments: &[Chosen]| {
            segments.iter().position(|chosen| chosen.segment.id == journal.replay_from)
        };
        let Some(at) = needed(journal, &self.segments) else { return Ok(false) };
        // Otherwise a snapshot that is past the bounds by itself would be replaced for ever.
        let is_worth_it = self.segments[at..].iter().any(|chosen| chosen.last_appended.0 > 0);
        let mut is_cut_short = false;
        if is_worth_it || !self.bounds.is_automatic {
            match journal.snapshot() {
                Err(Error::Full) if at > 0 => is_cut_short = true,
                written => written?,
            }
        }
        self.segments.truncate(needed(journal, &self.segments).unwrap_or(usize::MAX));
        Ok(is_cut_short)
    }

    /// Adds what it drops to a report.
    pub(crate) fn report(self, done: &mut Vacuumed) {
        done.segments += self.segments.len() as u64;
        done.bytes += self.segments.iter().map(|chosen| chosen.disk_bytes).sum::<u64>();
        done.held_by = self.held_by;
        done.warnings = Vec::from_iter(self.dispute);
    }
}

/// The names of the consumers that still need a segment.
fn holders(retained: &Retained, chosen: &Chosen) -> Vec<String> {
    let consumers = retained.consumers.iter();
    let holders = consumers.filter(|(_, saved)| saved.needs() <= chosen.last_appended);
    holders.map(|(id, _)| id.name.clone()).collect()
}

/// Whether [`finish`] has anything to do.
pub(crate) fn is_unfinished(retained: &Retained, view: &View) -> bool {
    retained.trimmed.pending(view) > 0
}

/// The third step: takes what is recorded as dropped out of the manifest. Returns those segments,
/// whose files can then be deleted off the commit path.
pub(crate) fn finish(journal: &mut Journal) -> Result<Vec<Segment>, Error> {
    let view = journal.writer.view();
    let count = journal.state.retained.trimmed.pending(view);
    let is_needed = view.segments().take(count).any(|old| old.id == journal.replay_from);
    if count == 0 || is_needed { Ok(Vec::new()) } else { journal.writer.unlist_oldest(count) }
}
