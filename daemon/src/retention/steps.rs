//! A vacuum's three steps: choose the segments, record that in the log, and drop them.
//!
//! The record is the decision. After a crash that follows it, the next start drops the segments.

use std::sync::Arc;

use inkwal_proto::{Event, JOURNAL_STREAM, Seq, Vacuumed};
use inkwal_wal::Error;
use inkwal_wal::raw::{Room, Segment, Sender, View};

use crate::index::{Catalog, Summary};
use crate::journal::{Journal, Note, Retained, Trimmed};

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
    held_by: Vec<String>,
}

#[derive(Debug)]
struct Chosen {
    segment: Segment,
    /// `None` if it cannot be read. A damaged segment can be dropped too, but not for its age.
    summary: Option<Arc<Summary>>,
    disk_bytes: u64,
}

impl Chosen {
    /// The last event that a consumer would miss, or 0. Nobody waits for `_journal`.
    fn last_appended(&self) -> Seq {
        let last = self.summary.as_ref().map(|summary| summary.appended().last);
        let last = last.unwrap_or(Seq(self.segment.end_seq.0 - 1));
        last.max(self.segment.lost.unwrap_or_default().last)
    }

    fn add_to(&self, trimmed: &mut Trimmed) {
        let Some(summary) = &self.summary else {
            // It may have held any stream.
            return trimmed.add_segment(&self.segment, Seq(self.segment.end_seq.0 - 1));
        };
        trimmed.add_segment(&self.segment, summary.unnamed.last);
        for (name, tally) in &summary.streams {
            trimmed.add_stream(name, tally.last);
        }
    }
}

impl Choice {
    /// The first step. It may read whole segments, so it is kept off the commit path.
    pub(crate) fn make(
        catalog: &Catalog,
        retained: &Retained,
        bounds: Bounds,
        now_us: u64,
    ) -> Result<Self, Error> {
        let (view, mut choice) = (catalog.reader.view(), Choice { bounds, ..Choice::default() });
        let mut total: u64 = view.segments().map(|segment| catalog.disk_bytes(&segment)).sum();
        for &segment in &view.manifest.sealed {
            let is_due = bounds.max_bytes.is_some_and(|max_bytes| total > max_bytes)
                || bounds.before.is_some_and(|before| segment.end_seq <= before);
            let summary = match bounds.max_age_us {
                _ if is_due => catalog.summary(&segment).ok(),
                None => break,
                Some(age_us) => match catalog.summary(&segment)? {
                    summary if summary.times.max_us.saturating_add(age_us) > now_us => break,
                    summary => Some(summary),
                },
            };
            let disk_bytes = catalog.disk_bytes(&segment);
            total = total.saturating_sub(disk_bytes);
            let chosen = Chosen { segment, summary, disk_bytes };
            choice.held_by = choice.holders(retained, &chosen);
            if !choice.held_by.is_empty() {
                break;
            }
            choice.segments.push(chosen);
        }
        Ok(choice)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.segments.is_empty()
    }

    fn holders(&self, retained: &Retained, chosen: &Chosen) -> Vec<String> {
        let last = chosen.last_appended();
        let consumers = retained.consumers.iter().filter(|_| !self.bounds.force && last.0 > 0);
        consumers
            .filter(|(_, saved)| saved.needs() <= last)
            .map(|(id, _)| id.name.clone())
            .collect()
    }

    /// The second step. It leaves in the choice only what it has recorded. Returns whether a lack
    /// of room cut that short, so that another pass can go further once these are dropped.
    pub(crate) fn record(&mut self, journal: &mut Journal, sender: &Sender) -> Result<bool, Error> {
        // A consumer may have come or gone back since the choice was made.
        let holders =
            self.segments.iter().map(|chosen| self.holders(&journal.state.retained, chosen));
        if let Some((at, names)) = holders.enumerate().find(|(_, names)| !names.is_empty()) {
            self.segments.truncate(at);
            self.held_by = names;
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
        let mut trimmed = Trimmed::default();
        trimmed.first_kept = (kept.first_seq, kept.id.0);
        trimmed.account_for(view, &journal.state.retained.trimmed);
        self.segments.iter().for_each(|old| old.add_to(&mut trimmed));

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
        journal.record(sender, &event, Note::Retention(trimmed), Room::Reserve)?;
        Ok(is_cut_short)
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
        let is_worth_it = self.segments[at..].iter().any(|chosen| chosen.last_appended().0 > 0);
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
    }
}

/// Whether [`finish`] has anything to do.
pub(crate) fn is_unfinished(retained: &Retained, view: &View) -> bool {
    retained.trimmed.pending(view) > 0
}

/// The third step: drops what is recorded as dropped.
pub(crate) fn finish(journal: &mut Journal) -> Result<(), Error> {
    let view = journal.writer.view();
    let count = journal.state.retained.trimmed.pending(view);
    let is_needed = view.segments().take(count).any(|old| old.id == journal.replay_from);
    if count == 0 || is_needed { Ok(()) } else { journal.writer.drop_oldest(count) }
}
