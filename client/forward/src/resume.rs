//! Decides where in the journal to go on, from what the server holds.

use inkwal::{Cursor, Gap, History, Query, Seq, Status};

use crate::failure::{Because, Exit, Failure, Result};
use crate::message::Mark;
use crate::selection::bare_cursor;
use crate::span::Span;

#[derive(Debug, Default)]
pub(crate) struct Start {
    /// Starting at a cursor makes the daemon check that it is of this history.
    pub(crate) query: Query,
    /// The first event that is not yet in NATS.
    pub(crate) unsent: Seq,
    /// An event of which the server holds a first part.
    pub(crate) unfinished: Option<Mark>,
    /// What the first message must mark as lost.
    pub(crate) lost: Option<Span>,
    /// Set if the forwarder may only go on once a person has accepted a loss.
    pub(crate) objection: Option<Objection>,
}

#[derive(Debug)]
pub(crate) struct Objection {
    /// What `--accept-loss` must name.
    pub(crate) cursor: Cursor,
    pub(crate) failure: Failure,
}

/// The journal, as it was after the forwarder looked at the stream.
#[derive(Debug)]
pub(crate) struct Resumption<'a> {
    pub(crate) status: &'a Status,
    pub(crate) history: &'a History,
    /// The forwarder's saved position.
    pub(crate) saved: Seq,
}

impl Resumption<'_> {
    /// Where to go on after the stream's last message.
    pub(crate) fn after(&self, mark: Mark) -> Result<Start> {
        let (cursor, seq, unsent) = (mark.cursor, mark.cursor.seq(), mark.unsent());
        let held = format!("NATS holds the journal up to event {seq}");
        // Without the cursor's event, a loss cannot be told from a rewritten history, so a person
        // decides. Retention that stayed behind the saved position leaves nothing to decide.
        let is_passed = self.dropped() >= unsent || self.dropped() > self.saved;
        if seq < self.status.first_seq && is_passed {
            return Ok(self.past_retention(cursor, unsent, &held));
        }
        let holds_cursor = |gap: &&Gap| (gap.first..=gap.last).contains(&seq);
        if let Some(Gap { first, last, .. }) = self.history.lost.iter().find(holds_cursor) {
            let cause = format!("{held}, but a repair has since lost events {first} to {last}");
            let objection = Some(objection(Exit::BadData, cursor, &cause));
            return Ok(Start { lost: Span::new(first.0, last.0), objection, ..self.at(unsent) });
        }
        if seq < self.status.first_seq {
            return Ok(self.at(unsent));
        }
        if seq > self.status.last_seq {
            return Err(second_history(format!(
                "NATS holds it up to event {seq}, but it ends at event {}",
                self.status.last_seq
            )));
        }
        let unfinished = mark.partial.map(|_| mark);
        let query = match unfinished {
            Some(_) => Query::new().at(cursor),
            None => Query::new().after(cursor),
        };
        Ok(Start { query, unsent, unfinished, ..Start::default() })
    }

    /// Where to go on in a stream that had everything up to `position` before it was emptied.
    pub(crate) fn after_purge(&self, position: Seq) -> Start {
        let unsent = Seq(position.0 + 1);
        if self.dropped() < unsent {
            return self.at(unsent);
        }
        let cursor = bare_cursor(self.status.journal_id, position);
        self.past_retention(
            cursor,
            unsent,
            &format!("NATS has had the journal up to event {position}"),
        )
    }

    /// Where to begin in a stream that holds nothing. If `had_forwarded`, it replaces a lost one.
    pub(crate) fn afresh(&self, had_forwarded: bool) -> Start {
        let mut start = self.at(Seq(1));
        if self.dropped() > self.saved {
            let cursor = bare_cursor(self.status.journal_id, self.saved);
            start = self.past_retention(cursor, Seq(self.saved.0 + 1), "NATS holds no event");
        }
        if had_forwarded && self.dropped() > Seq(0) {
            start.lost = Span::new(1, self.status.first_seq.0.saturating_sub(1));
        }
        start
    }

    /// No selected event that retention dropped is later than this.
    fn dropped(&self) -> Seq {
        self.history.dropped_through.unwrap_or_default()
    }

    /// Starts with the first event from `unsent` on that the journal still holds.
    fn at(&self, unsent: Seq) -> Start {
        let first_kept = self.status.first_seq;
        // The read will not pass over what a repair lost before the journal's start.
        let gaps =
            self.history.lost.iter().filter(|gap| gap.first < first_kept && gap.last >= unsent);
        let lost = Span::around(gaps.filter_map(|gap| Span::new(gap.first.0, gap.last.0)));
        let unsent = unsent.max(first_kept);
        // A read with a cursor fails if retention overtakes it, where another would skip ahead.
        let before_all = bare_cursor(self.status.journal_id, Seq(0));
        let query = Query::new().after(before_all).seqs(unsent..);
        Start { query, unsent, lost, ..Start::default() }
    }

    fn past_retention(&self, cursor: Cursor, unsent: Seq, held: &str) -> Start {
        let first_kept = self.status.first_seq;
        let lost = Span::new(unsent.0, first_kept.0.saturating_sub(1));
        let cause = format!("{held}, but retention has dropped all before event {first_kept}");
        Start {
            lost: lost.filter(|_| self.dropped() >= unsent),
            objection: Some(objection(Exit::Missing, cursor, &cause)),
            ..self.at(unsent)
        }
    }
}

fn objection(exit: Exit, cursor: Cursor, cause: &str) -> Objection {
    let advice = format!("To go on with what is left, run with --accept-loss {cursor}");
    Objection { cursor, failure: exit.because(format!("{cause}. {advice}")) }
}

pub(crate) fn second_history(evidence: impl std::fmt::Display) -> Failure {
    Exit::BadData.because(format!(
        "the journal was rolled back or rewritten: {evidence}. Forwarding it would publish a second \
         history. Check it with 'inkwal-forward checkpoint' and 'inkwald verify --checkpoint'"
    ))
}
