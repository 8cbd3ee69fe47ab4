//! Forwards from the server's last message on, until something fails.

use std::sync::atomic::Ordering;
use std::time::Duration;

use inkwal::tokio::Client;
use inkwal::{ConsumerStatus, Cursor, Reason, Seq, Status};
use tokio::time::Instant;

use crate::arguments::Settings;
use crate::failure::{Because, Exit, Result, log};
use crate::message::{Mark, Message};
use crate::names::Names;
use crate::remote::{Remote, Tail};
use crate::resume::{self, Start};
use crate::source::{Batch, Source};

/// How often it makes sure, with nothing to publish, that the server has lost nothing.
const CHECK_INTERVAL: Duration = Duration::from_secs(60);

/// A checkpoint that waits until the server holds every event that it covers. The cursor on its
/// message then vouches for all of them, so no rollback behind it goes unnoticed.
#[derive(Debug)]
struct Signed {
    note: String,
    through: Seq,
}

#[derive(Debug)]
pub(crate) struct Session<'a> {
    settings: &'a Settings,
    journal: &'a Client,
    nats: &'a async_nats::Client,
    remote: Remote,
    source: Source,
    /// The journal's last event when the session began.
    backlog_end: Seq,
    /// The server holds every event up to here that the forwarder may read.
    position: Option<Cursor>,
    signed: Option<Signed>,
    /// Whether there are events that no checkpoint is known to cover.
    unsigned: bool,
    /// What retention must keep, and when that was worked out.
    keep_from: Option<(Seq, Instant)>,
    /// The client's count of connections at the last check, and its time.
    checked: (u64, Instant),
    /// Whether the server has stored anything, which makes the next failure a new outage.
    pub(crate) advanced: bool,
}

/// This forwarder's saved position. An administrator also sees other users' consumers.
pub(crate) fn own_consumer<'a>(status: &'a Status, name: &str) -> Option<&'a ConsumerStatus> {
    let uid = nix::unistd::geteuid().as_raw();
    status.consumers.iter().find(|consumer| consumer.name == name && consumer.uid == uid)
}

fn connections(nats: &async_nats::Client) -> u64 {
    nats.statistics().connects.load(Ordering::Relaxed)
}

impl<'a> Session<'a> {
    pub(crate) async fn open(
        settings: &'a Settings,
        journal: &'a Client,
        nats: &'a async_nats::Client,
        names: Names,
    ) -> Result<Self> {
        let checked = (connections(nats), Instant::now());
        let remote = Remote::open(nats, names.clone(), settings.replicas).await?;
        let tail = remote.tail().await?;
        let status = journal.status().await?;
        // The empty name stands for every stream.
        let history = journal.history("").await?;
        if history.own_only {
            log("the access rules hide some streams from this user, and those are not forwarded");
        }
        let mut start = Start::default();
        match tail {
            Tail::New => {}
            Tail::Emptied => start.query = start.query.consumer(&settings.consumer),
            Tail::Event(mark) | Tail::Checkpoint(mark) => {
                start = resume::after(mark, &status, &history.lost, settings.accept_loss)?;
            }
        }
        let unsigned = match tail {
            Tail::New | Tail::Emptied => false,
            Tail::Event(_) => true,
            // The checkpoint that follows a save lies past it, so here that one never arrived. And
            // an accepted loss needs a message behind it, or the next start would stop again.
            Tail::Checkpoint(Mark { cursor, .. }) => {
                let saved = own_consumer(&status, &settings.consumer);
                saved.is_some_and(|saved| saved.seq >= cursor.seq())
                    || settings.accept_loss == Some(cursor)
            }
        };
        Ok(Session {
            settings,
            journal,
            nats,
            source: Source::new(journal.clone(), names, remote.body_bytes, start),
            remote,
            backlog_end: status.last_seq,
            position: None,
            signed: None,
            unsigned,
            keep_from: None,
            checked,
            advanced: false,
        })
    }

    /// Returns without a failure only under `--once`.
    pub(crate) async fn run(&mut self) -> Result {
        let end = self.backlog_end;
        loop {
            let caught_up = self.round(|batch, _| reaches(batch, end)).await?;
            self.settle().await?;
            if caught_up {
                break;
            }
        }
        if self.settings.once {
            while self.signed.is_some() && !self.round(|_, signed| signed.is_none()).await? {
                // The reader would wait for the daemon for ever.
                self.journal.status().await?;
            }
            return Ok(());
        }
        log(format_args!("the stream {} has caught up", self.remote.names.stream));
        loop {
            self.round(|_, _| false).await?;
            self.settle().await?;
            let (count, at) = self.checked;
            if count != connections(self.nats) || at.elapsed() >= CHECK_INTERVAL {
                self.checked = (connections(self.nats), Instant::now());
                self.remote.check().await?;
            }
        }
    }

    /// Publishes for one checkpoint interval, or until `is_done`, and says whether it is.
    async fn round(&mut self, is_done: impl Fn(&Batch, &Option<Signed>) -> bool) -> Result<bool> {
        let deadline = Instant::now() + self.settings.checkpoint_interval;
        let (mut read_ahead, mut done) = (None, false);
        loop {
            let mut batch = match read_ahead {
                Some(batch) => batch,
                None if done || Instant::now() >= deadline => return Ok(done),
                None => self.source.next(deadline).await?,
            };
            let messages = std::mem::take(&mut batch.messages);
            let has_events = !messages.is_empty();
            let goes_on = batch.invites_next() && !done && Instant::now() < deadline;
            let read =
                async { if goes_on { Some(self.source.next(deadline).await) } else { None } };
            // A read that fails must not cut short the events before it, so this is no `try_join`.
            let (published, next) = tokio::join!(self.remote.publish(messages), read);
            published?;
            self.unsigned |= has_events;
            self.advanced |= has_events;
            self.position = batch.position.or(self.position);
            self.publish_checkpoint(&batch).await?;
            read_ahead = next.transpose()?;
            done |= is_done(&batch, &self.signed);
        }
    }

    async fn publish_checkpoint(&mut self, stored: &Batch) -> Result {
        let Some(cursor) = stored.position else { return Ok(()) };
        let Some(signed) = self.signed.take_if(|signed| reaches(stored, signed.through)) else {
            return Ok(());
        };
        let subject = self.remote.names.checkpoints();
        self.source.loss_told(stored.lost);
        self.remote
            .publish(vec![Message::new(subject, signed.note.into(), cursor, stored.lost)])
            .await
    }

    /// Saves the position and signs a checkpoint, as far as there is anything new.
    async fn settle(&mut self) -> Result {
        let status = self.journal.status().await?;
        let Some(position) = self.position else { return Ok(()) };
        if position.seq() < Seq(status.first_seq.0.saturating_sub(1)) {
            return Err(Exit::Unavailable.because("retention has overtaken the forwarder"));
        }
        // Saving is itself an event, in `_journal`. A lag leaves those out, so this comes to rest.
        let moved = own_consumer(&status, &self.settings.consumer).is_none_or(|saved| {
            saved.seq > position.seq() || saved.seq < position.seq() && saved.lag > 0
        });
        let (keep_from, margin_moved) = self.keep_from(position).await?;
        if moved || margin_moved {
            let name = &self.settings.consumer;
            match self.journal.acknowledge_keeping(name, position, keep_from).await {
                // Events that the forwarder may not read need a checkpoint too.
                Ok(()) => self.unsigned |= moved,
                // Forwarding matters most when the disk is full.
                Err(problem) if problem.reason() == Reason::NoSpace => {
                    log(format_args!("cannot save the position: {problem}"));
                }
                Err(problem) => return Err(problem.into()),
            }
        }
        if self.unsigned && self.signed.is_none() {
            let note = self.journal.checkpoint().await?;
            self.signed = Some(Signed { note, through: self.journal.status().await?.last_seq });
            self.unsigned = false;
            self.source.reopen();
        }
        Ok(())
    }

    /// What retention must keep, and whether that has changed. The server's own times say so,
    /// since a forwarder that restarts knows no others.
    async fn keep_from(&mut self, position: Cursor) -> Result<(Seq, bool)> {
        let margin = self.settings.margin;
        if let Some((seq, _)) = self.keep_from.filter(|(_, at)| at.elapsed() < margin) {
            return Ok((seq, false));
        }
        let before = self.keep_from.map(|(seq, _)| seq);
        let seq = self.remote.fallback_seq(margin).await?.or(before).unwrap_or(position.seq());
        self.keep_from = Some((seq, Instant::now()));
        Ok((seq, before.is_some_and(|before| before != seq)))
    }
}

/// Whether a batch carries the journal to `end`, which was its end before the current read began.
fn reaches(batch: &Batch, end: Seq) -> bool {
    batch.caught_up || batch.position.is_some_and(|position| position.seq() >= end)
}
