//! Goes through the stream's messages and the journal's events side by side.

use inkwal::tokio::Reader;
use inkwal::{History, Seq};

use super::expected::Expected;
use super::report::Report;
use crate::api::Api;
use crate::failure::Result;
use crate::holes::{Examiner, Ledger};
use crate::info::Info;
use crate::message::Stored;
use crate::names::Names;
use crate::selection::{self, Selection, next_entry};
use crate::span::Span;

#[derive(Debug)]
pub(super) struct Comparison {
    selection: Selection,
    names: Names,
    history: History,
    examiner: Examiner,
    ledger: Ledger,
    /// The journal's last event, and the stream's last message, when the check began.
    end: Seq,
    last_message: u64,
    /// Whether the stream has let its first messages go.
    is_trimmed: bool,
    /// The events before this one are not expected in the stream.
    first_expected: u64,
    reader: Option<Reader>,
    /// The first event that the messages have not passed.
    current: Option<Expected>,
    /// The event of the last message that came out of order.
    late: Option<Expected>,
    previous: Option<Stored>,
    /// The last message's sequence number, whoever wrote it, and whether a hole lies before it.
    sequence: u64,
    follows_hole: bool,
    pub(super) report: Report,
}

impl Comparison {
    /// `end` must be newer than `info`.
    pub(super) async fn new(
        api: &Api,
        info: Option<&Info>,
        selection: Selection,
        end: Seq,
    ) -> Result<Self> {
        let limits_each_subject = info.is_some_and(|info| info.config.limits_each_subject());
        Ok(Comparison {
            names: api.names.clone(),
            history: selection.history().await?,
            examiner: Examiner::new(&selection, limits_each_subject).await?,
            ledger: Ledger::of(api.last_checkpoint().await?.as_ref()),
            selection,
            end,
            last_message: info.map_or(0, |info| info.state.last_seq),
            is_trimmed: info.is_some_and(|info| info.state.first_seq > 1),
            first_expected: 1,
            reader: None,
            current: None,
            late: None,
            previous: None,
            sequence: 0,
            follows_hole: false,
            report: Report::default(),
        })
    }

    /// Takes the stream's next message.
    pub(super) async fn take(&mut self, api: &Api, message: Stored) -> Result {
        self.follows_hole |= message.sequence > self.sequence + 1;
        self.sequence = message.sequence;
        let Some((cursor, follows)) = message.cursor().zip(message.follows(&self.names)) else {
            let line = format!("extra: message {} is not from a forwarder", message.sequence);
            return self.report.wrong(line);
        };
        let is_in_order = message.is_event_in_order(&self.names);
        let mut is_purged = false;
        match &self.previous {
            None if self.is_trimmed => self.begin(follows).await?,
            None => self.begin(Seq(0)).await?,
            Some(previous) if self.follows_hole && has_let_go(api, previous).await? => {
                is_purged = true;
            }
            Some(previous) if self.follows_hole => {
                let finding = self.examiner.between(api, previous, &message).await?;
                let hole = Span { first: previous.sequence + 1, last: message.sequence - 1 };
                if let Some(gone) = finding.gone.filter(|_| !self.ledger.covers(hole)) {
                    self.report.gone.insert(gone);
                }
                is_purged = finding.is_purged
                    && (self.ledger.covers(hole)
                        || !self.examiner.may_be_damage(api, hole).await?);
            }
            Some(_) => {}
        }
        self.follows_hole = false;
        message.lost().into_iter().for_each(|lost| self.report.marked.insert(lost));
        let passed = if is_in_order { cursor.seq().0.saturating_sub(1) } else { follows.0 };
        while let Some(absent) = self.next_absent(passed).await? {
            let set = if is_purged { &mut self.report.removed } else { &mut self.report.missing };
            set.insert(absent);
        }
        let is_newer = cursor.seq() > self.end && message.sequence > self.last_message;
        if message.subject != self.names.checkpoints() && !is_newer {
            self.compare(&message, cursor.seq().0).await?;
        }
        self.previous = Some(message);
        Ok(())
    }

    /// Whether the journal has events after the last message. `emptied_at` is how far a stream
    /// without messages had come.
    pub(super) async fn has_unsent(&mut self, emptied_at: Seq) -> Result<bool> {
        if self.reader.is_none() {
            self.begin(emptied_at).await?;
        }
        if self.current.as_ref().is_some_and(Expected::is_complete) {
            self.advance().await?;
        }
        Ok(self.current.is_some())
    }

    /// Lists what comes after the stream's last message. `saved` is the forwarder's position.
    pub(super) async fn finish(mut self, saved: Option<Seq>) -> Result {
        while let Some(absent) = self.next_absent(u64::MAX).await? {
            self.report.unsent.insert(absent);
        }
        let mark = self.previous.as_ref().and_then(Stored::mark);
        let unsent = mark.map(|mark| mark.unsent().0).or(saved.map(|saved| saved.0 + 1));
        let dropped = unsent.zip(self.history.dropped_through);
        if let Some(gone) = dropped.and_then(|(first, last)| Span::new(first, last.0)) {
            self.report.gone.insert(gone);
        }
        self.report.finish()
    }

    /// Starts to read the journal after the events that the stream has let go.
    async fn begin(&mut self, removed_through: Seq) -> Result {
        if self.reader.is_some() {
            return Ok(());
        }
        self.first_expected = removed_through.0.saturating_add(1);
        Span::new(1, removed_through.0)
            .into_iter()
            .for_each(|span| self.report.removed.insert(span));
        let rest = Span { first: self.first_expected, last: self.end.0 };
        self.reader = Some(self.selection.read_span(rest));
        self.advance().await
    }

    async fn advance(&mut self) -> Result {
        let Some(reader) = &mut self.reader else { return Ok(()) };
        self.current = next_entry(reader).await?.map(|entry| Expected::new(&entry, &self.names));
        Ok(())
    }

    /// Moves past the next event up to `last` that the stream has not shown whole, and names it.
    async fn next_absent(&mut self, last: u64) -> Result<Option<Span>> {
        while let Some(passed) = self.current.take_if(|current| current.seq() <= last) {
            self.advance().await?;
            if !passed.is_complete() {
                return Ok(Some(Span::one(passed.seq())));
            }
        }
        Ok(None)
    }

    async fn compare(&mut self, message: &Stored, seq: u64) -> Result {
        let is_it = |event: &Option<Expected>| event.as_ref().is_some_and(|it| it.seq() == seq);
        let is_current = is_it(&self.current);
        let is_gone = selection::gone(&self.history).any(|gone| gone.covers(Span::one(seq)));
        let streams = &self.selection.streams;
        let is_left_out = !streams.is_empty()
            && !streams.iter().any(|name| self.names.events(name) == message.subject);
        if !is_current && !is_it(&self.late) {
            self.late = None;
            if !is_gone && !is_left_out {
                let entry = next_entry(&mut self.selection.read_span(Span::one(seq))).await?;
                self.late = entry.map(|entry| Expected::new(&entry, &self.names));
            }
        }
        let sequence = message.sequence;
        let Some(expected) = (if is_current { &mut self.current } else { &mut self.late }) else {
            if is_gone || is_left_out || self.history.own_only {
                self.report.uncompared += 1;
                return Ok(());
            }
            let line =
                format!("extra: message {sequence} holds an event {seq} that the journal lacks");
            return self.report.wrong(line);
        };

        let was_awaited = !expected.is_complete()
            && (is_current
                || self.report.removed.contains(seq)
                || self.report.missing.contains(seq));
        let difference = expected.compare(message);
        if expected.is_complete() && was_awaited {
            self.report.missing.remove(Span::one(seq));
            self.report.removed.remove(Span::one(seq));
            self.report.matched += u64::from(difference.is_none());
        }
        difference.map_or(Ok(()), |what| {
            self.report
                .wrong(format!("changed: event {seq} has another {what} in message {sequence}"))
        })
    }
}

/// Whether the stream's limits or a purge have moved its start past a message since it was read.
async fn has_let_go(api: &Api, message: &Stored) -> Result<bool> {
    Ok(api.info_again(false).await?.state.first_seq > message.sequence)
}
