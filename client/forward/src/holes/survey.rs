//! Looks at every hole that is not settled, and refills those that lost events.

use inkwal::{Cursor, Seq};
use inkwal_proto::units::show_count;

use super::examine::{Examiner, Finding};
use super::ledger::Ledger;
use super::locate;
use crate::api::Api;
use crate::failure::{Because, Exit, Failure, Result, log};
use crate::info::State;
use crate::message::{REFILL_TOTAL, Stored};
use crate::parts::Splitter;
use crate::remote::Remote;
use crate::selection::{Selection, bare_cursor, next_entry};
use crate::span::Span;

/// A hole that has cost the stream events.
#[derive(Debug)]
struct Loss {
    messages: Span,
    finding: Finding,
    /// How far the journal had been forwarded before the hole, and just after it.
    before: Cursor,
    after: Cursor,
}

/// How far a refill had come that the stream ends in.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RefillProgress {
    /// The last event that has arrived whole.
    through: Seq,
    /// How many events that refill set out to send.
    total: u64,
}

impl RefillProgress {
    /// `None` unless the message is one of a refill.
    pub(crate) fn of(last: &Stored) -> Option<Self> {
        let total = last.header(REFILL_TOTAL)?.parse().ok()?;
        let through = last.cursor()?.seq().0.saturating_sub(last.partial().is_some().into());
        Some(RefillProgress { through: Seq(through), total })
    }
}

#[derive(Debug, Default)]
pub(crate) struct Survey {
    harmless: Vec<Span>,
    losses: Vec<Loss>,
    /// Whether a hole may have taken messages of an unfinished refill.
    has_lost_refills: bool,
    /// The messages that refilled the losses.
    refill: Option<Span>,
}

impl Survey {
    /// The stream must end with a message, so that a lost tail has been sent again.
    pub(crate) async fn take(
        remote: &Remote,
        selection: &Selection,
        ledger: &Ledger,
    ) -> Result<Self> {
        let (api, state) = (&remote.api, &remote.opened.state);
        let mut survey = Survey::default();
        let mut examiner = Examiner::new(selection, false).await?;
        let mut purged_count = 0;
        for messages in ledger.unsettled(locate::holes(api, state).await?.spans()) {
            let Some((before, after)) = neighbours(api, state, messages).await? else { continue };
            let mut finding = examiner.between(api, &before, &after).await?;
            if finding.is_purged && examiner.may_be_damage(api, messages).await? {
                finding.is_purged = false;
            }
            survey.has_lost_refills |= after.is_refill();
            if let Some((before, after)) = before.mark().zip(after.mark())
                && finding.is_loss()
            {
                let (before, after) = (before.cursor, after.cursor);
                survey.losses.push(Loss { messages, finding, before, after });
            } else {
                purged_count += finding.held_count;
                survey.harmless.push(messages);
            }
        }
        if purged_count > 0 {
            log(format_args!(
                "a purge by subject seems to have removed {} from the stream {}, which are not sent \
                 again",
                show_count(purged_count, "event"),
                api.names.stream
            ));
        }
        Ok(survey)
    }

    /// The span of all events that the holes have cost.
    pub(crate) fn missing(&self) -> Option<Span> {
        Span::around(self.losses.iter().filter_map(|loss| loss.finding.held).chain(self.gone()))
    }

    /// The span of those that the journal cannot supply.
    pub(crate) fn gone(&self) -> Option<Span> {
        Span::around(self.losses.iter().filter_map(|loss| loss.finding.gone))
    }

    pub(crate) fn missing_count(&self) -> u64 {
        let count = |finding: &Finding| finding.held_count + finding.gone.map_or(0, Span::count);
        self.losses.iter().map(|loss| count(&loss.finding)).sum()
    }

    /// The position before the first loss, and the cursor that accepts them all.
    pub(crate) fn cursors(&self) -> Option<(Cursor, Cursor)> {
        Some((self.losses.first()?.before, self.losses.last()?.after))
    }

    /// What to tell a person, if the stream has lost events.
    pub(crate) fn report(&self, stream: &str) -> Option<Failure> {
        let messages = Span::around(self.losses.iter().map(|loss| loss.messages))?;
        let gone =
            self.gone().map(|gone| format!(" The journal has dropped {}.", gone.show("event")));
        Some(Exit::Missing.because(format!(
            "the stream {stream} has {} at {}, and is missing {} among {}.{} To send again what \
             the journal holds, run with --refill. To mark it all as lost, run with --accept-loss {}",
            show_count(self.losses.len() as u64, "hole"),
            messages.show("message"),
            show_count(self.missing_count(), "event"),
            self.missing()?.show("event"),
            gone.unwrap_or_default(),
            self.cursors()?.1
        )))
    }

    /// Sends the missing events again, behind `position`, and says how many. `interrupted` is an
    /// earlier refill that did not finish.
    pub(crate) async fn refill(
        &mut self,
        remote: &mut Remote,
        selection: &Selection,
        splitter: &Splitter,
        position: Cursor,
        interrupted: Option<RefillProgress>,
    ) -> Result<u64> {
        let total: u64 = self.losses.iter().map(|loss| loss.finding.held_count).sum();
        // A hole that has come since may lie before the place where that refill stopped.
        let done = interrupted.filter(|earlier| earlier.total == total && !self.has_lost_refills);
        let (mut first_message, mut count) = (remote.last_sequence + 1, 0);
        if let (Some(_), Some(loss)) = (done, self.losses.first()) {
            first_message = loss.messages.last + 1;
        }
        let mut unsent = done.map_or(0, |earlier| earlier.through.0 + 1);
        for held in self.losses.iter().filter_map(|loss| loss.finding.held) {
            let Some(rest) = Span::new(held.first.max(unsent), held.last) else { continue };
            unsent = held.last + 1;
            let mut reader = selection.read_span(rest);
            while let Some(entry) = next_entry(&mut reader).await? {
                let (mut sent, mut messages) = (None, Vec::new());
                loop {
                    sent = splitter.split(&entry, sent, &mut messages);
                    // Each goes alone, since another forwarder would put other events in its place.
                    for message in messages.drain(..) {
                        let message = message.into_refill(position).with(REFILL_TOTAL, Some(total));
                        remote.publish(vec![message]).await?;
                    }
                    if sent.is_none() {
                        break;
                    }
                }
                count += 1;
            }
        }
        self.refill = Span::new(first_message, remote.last_sequence);
        Ok(count)
    }

    /// Enters all holes in the ledger, and says whether any was new to it.
    pub(crate) fn settle(&self, ledger: &mut Ledger, state: &State) -> bool {
        let harmless = self.harmless.iter().map(|hole| (*hole, None));
        let losses = self.losses.iter().map(|loss| (loss.messages, self.refill));
        ledger.settle(state, harmless.chain(losses));
        !self.harmless.is_empty() || !self.losses.is_empty()
    }
}

/// The nearest messages of a forwarder on both sides, unless the stream now starts after the hole.
async fn neighbours(api: &Api, state: &State, hole: Span) -> Result<Option<(Stored, Stored)>> {
    let is_foreign = |message: &mut Stored| message.mark().is_none();
    let mut before = api.before(hole.first, state.first_seq).await?;
    while let Some(foreign) = before.take_if(is_foreign) {
        before = api.before(foreign.sequence, state.first_seq).await?;
    }
    if before.is_none() && state.lost_start.is_none() {
        return Ok(None);
    }
    let mut after = api.next(hole.last + 1).await?;
    while let Some(foreign) = after.take_if(is_foreign) {
        after = api.next(foreign.sequence + 1).await?;
    }
    let after = after.ok_or_else(|| api.failed("go on in", "its last messages have just gone"))?;
    let journal = after.cursor().map(|cursor| cursor.journal()).unwrap_or_default();
    let before_all = || Stored::before_all(&api.names, bare_cursor(journal, Seq(0)));
    Ok(Some((before.unwrap_or_else(before_all), after)))
}
