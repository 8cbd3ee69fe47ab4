//! Forwards from the server's last message on, until something fails.

use std::time::Duration;

use inkwal::{Seq, Status};
use inkwal_proto::units::show_count;
use tokio::time::Instant;

use crate::api::Api;
use crate::failure::{Failure, Result, log};
use crate::forwarder::Forwarder;
use crate::holes::{Ledger, RefillProgress, Survey};
use crate::message::MISSING;
use crate::parts::Splitter;
use crate::pump::Pump;
use crate::remote::{Remote, Tail};
use crate::resume::{Resumption, Start};
use crate::source::Source;
use crate::span::Span;

/// How often it makes sure that the server has lost nothing.
const CHECK_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(crate) struct Session<'a> {
    forwarder: &'a Forwarder<'a>,
    pump: Pump<'a>,
    splitter: Splitter,
    /// The journal's last event when the session began.
    backlog_end: Seq,
    /// The refill that the stream ended in.
    refilled_through: Option<RefillProgress>,
    has_caught_up: bool,
}

impl<'a> Session<'a> {
    pub(crate) async fn open(forwarder: &'a Forwarder<'a>, api: Api) -> Result<Self> {
        let Forwarder { settings, selection, consumer, metrics, .. } = forwarder;
        let remote = Remote::open(api, settings.replicas).await?;
        let names = remote.api.names.clone();
        let splitter = Splitter { names, part_bytes: remote.part_bytes(settings)? };
        let (config, state) = (&remote.opened.config, &remote.opened.state);
        let checkpoint = match state.messages {
            0 => None,
            _ => remote.api.last_checkpoint().await?,
        };
        let tail = remote.tail(checkpoint.as_ref()).await?;
        let status = selection.journal.status().await?;

        let mut start = find_start(forwarder, &tail, &status).await?;
        // An accepted loss needs a message behind it, or the next start would stop again.
        let mut unsigned = start.objection.is_some();
        if let Some(objection) = start.objection.take()
            && settings.accept_loss != Some(objection.cursor)
        {
            metrics.missing_events.set(start.lost.map_or(0, Span::count));
            return Err(objection.failure);
        }
        let mut refilled_through = None;
        if let Tail::Message(mark, last) = &tail {
            let is_checkpoint = last.subject == splitter.names.checkpoints();
            // The checkpoint that follows a save lies past it, so here that one never arrived.
            let saved = consumer.find(&status).is_some_and(|own| own.seq >= mark.cursor.seq());
            unsigned |= !is_checkpoint || saved || last.sequence < state.last_seq;
            refilled_through = RefillProgress::of(last);
        }

        let ledger = Ledger::of(checkpoint.as_ref().filter(|_| state.absent() > 0));
        let keeps_all = !config.limits_each_subject() && !ledger.explains(state);
        let missing = checkpoint.and_then(|found| Span::parse(found.header(MISSING)?));
        let unsent = start.unsent;
        let source = Source::new(selection.clone(), splitter.clone(), start);
        let mut pump = Pump::new(forwarder, remote, source, unsent);
        (pump.ledger, pump.missing) = (ledger, missing);
        (pump.keeps_all, pump.unsigned) = (keeps_all, unsigned);
        let (backlog_end, has_caught_up) = (status.last_seq, false);
        Ok(Session { forwarder, pump, splitter, backlog_end, refilled_through, has_caught_up })
    }

    /// Whether it got anywhere, which makes its failure the start of a new outage.
    pub(crate) fn has_advanced(&self) -> bool {
        self.has_caught_up || self.pump.remote.has_grown()
    }

    /// Returns without a failure only under `--once`.
    pub(crate) async fn run(&mut self) -> Result {
        // New events go first, so that no trouble with a hole holds them up.
        while !self.pump.round(Some(self.backlog_end)).await? {
            self.pump.save_and_sign().await?;
        }
        self.pump.flush().await?;
        let open_loss = self.settle_holes().await?;
        self.pump.remote.check().await?;
        self.has_caught_up = true;
        match open_loss {
            loss if self.forwarder.settings.once => return loss.map_or(Ok(()), Err),
            Some(loss) => log(loss.message),
            None => log(format_args!("the stream {} has caught up", self.splitter.names.stream)),
        }

        let mut checked_at = Instant::now();
        loop {
            self.pump.round(None).await?;
            self.pump.remote.api.link.check()?;
            self.pump.save_and_sign().await?;
            if checked_at.elapsed() >= CHECK_INTERVAL {
                self.pump.remote.check().await?;
                checked_at = Instant::now();
            }
        }
    }

    /// Deals with the stream's holes as the settings say, and returns the loss that stays open.
    async fn settle_holes(&mut self) -> Result<Option<Failure>> {
        let Forwarder { settings, selection, consumer, metrics, .. } = self.forwarder;
        let pump = &mut self.pump;
        let is_surveyed = pump.keeps_all;
        let mut survey = match is_surveyed {
            true => Survey::take(&pump.remote, selection, &pump.ledger).await?,
            false => Survey::default(),
        };
        metrics.missing_events.set(survey.missing_count());
        let mut open_loss = survey.report(&self.splitter.names.stream);
        if let Some(((before, accepts), position)) = survey.cursors().zip(pump.position) {
            // The daemon refuses the cursor of an event that a repair lost.
            let gaps = selection.history().await?.lost;
            let is_lost = gaps.iter().any(|gap| (gap.first..=gap.last).contains(&before.seq()));
            let stands_at = if is_lost { position } else { before };
            consumer.for_holes().save(stands_at, before.seq()).await?;
            if settings.refill {
                let (remote, done) = (&mut pump.remote, self.refilled_through);
                let count =
                    survey.refill(remote, selection, &self.splitter, position, done).await?;
                let (events, stream) = (show_count(count, "event"), &self.splitter.names.stream);
                log(format_args!("refilled the stream {stream} with {events} that it had lost"));
                pump.margin.resent(before.seq());
                pump.source.add_loss(survey.gone());
                open_loss = None;
            } else if settings.accept_loss == Some(accepts) {
                pump.source.add_loss(survey.missing());
                open_loss = None;
            }
        }

        let missing = survey.missing().filter(|_| open_loss.is_some());
        pump.unsigned |= std::mem::replace(&mut pump.missing, missing) != missing;
        if is_surveyed && open_loss.is_none() {
            pump.unsigned |= survey.settle(&mut pump.ledger, &pump.remote.opened.state);
        }
        pump.keeps_all = false;
        // The first flush may leave the position to be saved behind the mark of a loss.
        let marks_loss = pump.source.has_unmarked_loss();
        pump.flush().await?;
        if marks_loss {
            pump.flush().await?;
        }
        if open_loss.is_none() {
            metrics.missing_events.set(0);
            consumer.for_holes().remove().await?;
        }
        Ok(open_loss)
    }
}

async fn find_start(forwarder: &Forwarder<'_>, tail: &Tail, status: &Status) -> Result<Start> {
    let consumer = &forwarder.consumer;
    let history = forwarder.selection.history().await?;
    let before_all = Seq(status.first_seq.0.saturating_sub(1));
    let saved = consumer.find(status).map_or(before_all, |own| own.seq);
    let resumption = Resumption { status, history: &history, saved };
    match tail {
        Tail::Message(mark, _) => resumption.after(*mark),
        Tail::Emptied(None) => Ok(resumption.after_purge(saved)),
        // A checkpoint follows each save. If the stream remembers no message that late, it lost
        // what that save covers, and the save before it counts.
        Tail::Emptied(until) => {
            let remembered = consumer.last_save(status, *until).await?;
            let remembered = remembered.map_or(before_all, |save| save.position);
            Ok(resumption.after_purge(saved.min(remembered)))
        }
        Tail::New => {
            let last = consumer.last_save(status, None).await?;
            Ok(resumption.afresh(last.is_none_or(|save| save.had_forwarded)))
        }
    }
}
