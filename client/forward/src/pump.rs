//! Moves batches from the journal to the stream, with checkpoints between them.

use inkwal::{Cursor, Seq};
use tokio::time::Instant;

use crate::failure::{Result, log};
use crate::forwarder::Forwarder;
use crate::holes::Ledger;
use crate::margin::Margin;
use crate::message::{MISSING, Message, SETTLED};
use crate::remote::Remote;
use crate::source::{Batch, Source};
use crate::span::Span;

/// A checkpoint that waits until the server holds every event that it covers. The cursor on its
/// message then vouches for all of them, so no rollback behind it goes unnoticed.
#[derive(Debug)]
struct Signed {
    note: String,
    through: Seq,
}

#[derive(Debug)]
pub(crate) struct Pump<'a> {
    forwarder: &'a Forwarder<'a>,
    pub(crate) remote: Remote,
    pub(crate) source: Source,
    pub(crate) margin: Margin,
    /// The server has been sent every selected event up to here.
    pub(crate) position: Option<Cursor>,
    /// What each checkpoint says about holes: those that are settled, and the events of the others.
    pub(crate) ledger: Ledger,
    pub(crate) missing: Option<Span>,
    /// Whether retention must keep everything, since a hole has yet to be examined.
    pub(crate) keeps_all: bool,
    /// Whether there is anything that the next checkpoint must cover or say.
    pub(crate) unsigned: bool,
    signed: Option<Signed>,
    /// What retention was last told to keep, and the position when events were last saved.
    kept: Option<(Seq, Seq)>,
}

impl<'a> Pump<'a> {
    pub(crate) fn new(
        forwarder: &'a Forwarder<'a>,
        remote: Remote,
        source: Source,
        unsent: Seq,
    ) -> Self {
        Pump {
            forwarder,
            remote,
            source,
            margin: Margin::new(forwarder.settings.margin, unsent),
            position: None,
            ledger: Ledger::default(),
            missing: None,
            keeps_all: false,
            unsigned: false,
            signed: None,
            kept: None,
        }
    }

    /// Publishes for one checkpoint interval, or until `end` is stored, and says whether it is.
    /// `end` was the journal's end before the current read began. It then stops between two events.
    pub(crate) async fn round(&mut self, end: Option<Seq>) -> Result<bool> {
        let deadline = Instant::now() + self.forwarder.settings.checkpoint_interval;
        let mut read_ahead = None;
        loop {
            let mut batch = match read_ahead {
                Some(batch) => batch,
                None if Instant::now() >= deadline => return Ok(false),
                None => self.source.next(deadline).await?,
            };
            let messages = std::mem::take(&mut batch.messages);
            self.unsigned |= !messages.is_empty();
            let is_done = end.is_some_and(|end| reaches(&batch, end));
            let goes_on = batch.invites_next() && !is_done && Instant::now() < deadline;
            let read =
                async { if goes_on { Some(self.source.next(deadline).await) } else { None } };
            let publish = publish(self.forwarder, &mut self.remote, messages);
            // A read that fails must not cut short the events before it, so this is no `try_join`.
            let (published, next) = tokio::join!(publish, read);
            published?;
            self.position = batch.position.or(self.position);
            self.publish_checkpoint(&batch).await?;
            if is_done {
                return Ok(true);
            }
            read_ahead = next.transpose()?;
        }
    }

    /// Saves the position, and returns once the stream has a checkpoint of all that is new.
    pub(crate) async fn flush(&mut self) -> Result {
        // A checkpoint that is already waiting may not cover everything.
        self.await_checkpoint().await?;
        self.save_and_sign().await?;
        self.await_checkpoint().await
    }

    async fn await_checkpoint(&mut self) -> Result {
        let Some(through) = self.signed.as_ref().map(|signed| signed.through) else {
            return Ok(());
        };
        while !self.round(Some(through)).await? {
            // The reader would wait for the daemon for ever.
            self.forwarder.selection.journal.status().await?;
        }
        Ok(())
    }

    async fn publish_checkpoint(&mut self, stored: &Batch) -> Result {
        let Some(cursor) = stored.position else { return Ok(()) };
        let Some(signed) = self.signed.take_if(|signed| reaches(stored, signed.through)) else {
            return Ok(());
        };
        self.source.loss_told(stored.lost);
        let message = Message::new(self.remote.api.names.checkpoints(), signed.note.into(), cursor)
            .marking(stored.lost)
            .with(MISSING, self.missing)
            .with(SETTLED, Some(&self.ledger).filter(|ledger| !ledger.is_empty()));
        publish(self.forwarder, &mut self.remote, vec![message]).await
    }

    /// Saves the position and signs a checkpoint, as far as there is anything new.
    pub(crate) async fn save_and_sign(&mut self) -> Result {
        let Forwarder { selection, consumer, metrics, .. } = self.forwarder;
        self.forwarder.warn_of_access().await?;
        let status = selection.journal.status().await?;
        let Some(position) = self.position else { return Ok(()) };
        // Saving is itself an event, in `_journal`. A lag leaves those out, so this comes to rest.
        let moved = consumer.find(&status).is_none_or(|saved| {
            saved.seq > position.seq() || saved.seq < position.seq() && saved.lag > 0
        });
        let keep_from = match self.keeps_all {
            true => status.first_seq,
            false => self.margin.keep_from(consumer, &status).await?,
        };
        let (kept, last_event) = *self.kept.get_or_insert((keep_from, position.seq()));
        // Once retention is free to drop the last event, a later start of the margin frees no more.
        let margin_moved = keep_from < kept || (keep_from > kept && kept <= last_event);
        if self.source.has_unmarked_loss() {
            // The saved position may be the only trace of that loss, so the mark goes first.
            self.unsigned = true;
        } else if (moved || margin_moved) && consumer.save(position, keep_from).await? {
            self.kept = Some((keep_from, if moved { position.seq() } else { last_event }));
            // Events that are not selected need a checkpoint too.
            self.unsigned |= moved;
        }
        if self.unsigned && self.signed.is_none() {
            let note = selection.journal.checkpoint().await?;
            self.signed =
                Some(Signed { note, through: selection.journal.status().await?.last_seq });
            self.unsigned = false;
            self.source.reopen();
        }
        if metrics.is_wanted() {
            metrics.update(consumer, &selection.journal.status().await?);
        }
        Ok(())
    }
}

/// Publishes the messages, and reports the losses that they mark.
async fn publish(forwarder: &Forwarder<'_>, remote: &mut Remote, batch: Vec<Message>) -> Result {
    let losses: Vec<_> =
        batch.iter().enumerate().filter_map(|(at, new)| Some((at, new.lost?))).collect();
    let start = remote.last_sequence;
    let published = remote.publish(batch).await;
    for (at, lost) in losses {
        let sequence = start + 1 + at as u64;
        if sequence <= remote.last_sequence {
            let (events, stream) = (lost.show("event"), &remote.api.names.stream);
            log(format_args!(
                "message {sequence} of the stream {stream} marks with Inkwal-Lost that events were \
                 lost: {events}"
            ));
            forwarder.metrics.lost_events.update(|count| count.saturating_add(lost.count()));
        }
    }
    published
}

/// Whether a batch carries the journal to `end`, which was its end before the current read began.
fn reaches(batch: &Batch, end: Seq) -> bool {
    batch.caught_up || batch.position.is_some_and(|position| position.seq() >= end)
}
