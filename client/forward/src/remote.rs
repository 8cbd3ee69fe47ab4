//! One journal's JetStream stream, which grows only by conditional publishes.
//!
//! Each message names the stream sequence that it must follow, so none lands behind one that
//! failed. That guard counts messages and does not know them: another forwarder, or what a killed
//! one left in flight, could fill a place with something else and let the next message through.
//! Two rules close that hole:
//!
//! - A batch's first message goes alone. The rest follow only once it is stored, so they hold only
//!   events that the journal had by then. Whoever else sends those events puts them in the same
//!   places, unless a checkpoint comes between.
//! - A checkpoint goes alone, and only after all that the journal held when it was signed, which is
//!   after the session looked at the stream. So it never comes between. The same goes for
//!   each message that refills a hole.
//!
//! `Nats-Expected-Last-Msg-Id` would be simpler, but a server that restarts after the duplicate
//! window forgets that id, and as a replica would then refuse what its leader stored.

use std::collections::VecDeque;
use std::error::Error;
use std::time::{Duration, SystemTime};

use async_nats::jetstream::context::PublishAckFuture;
use async_nats::jetstream::{self, ErrorCode};
use tokio::time::Instant;

use crate::api::Api;
use crate::arguments::Settings;
use crate::failure::{Because, Exit, Result};
use crate::info::Info;
use crate::link::PATIENCE;
use crate::message::{HEADER_BYTES, Mark, Message, Stored};

/// async-nats holds a publish back for as long as 5,000 earlier answers have not been taken.
pub(crate) const IN_FLIGHT: usize = 4096;
/// A checkpoint must fit in one message.
const SMALLEST_LIMIT_BYTES: usize = 1024;
/// A part of this size crosses a link of 64 KiB/s in two seconds.
const PART_BYTES: usize = 128 << 10;
/// A message on its way shows no progress until the server has all of it.
const SLOWEST_UPLOAD_BYTES_PER_SECOND: u64 = 8 << 10;
/// In a stream this small, no body is worth the consumer that it takes to leave it out.
const SMALL_STREAM_BYTES: u64 = 64 << 10;
/// After this long without an answer, a server behind the connected one may have restarted.
const QUIET: Duration = Duration::from_secs(1);

/// What the stream ended with when it was opened.
#[derive(Debug)]
pub(crate) enum Tail {
    /// It never held a message, or it has lost them all.
    New,
    /// A purge or its own limits removed all that it stored until this time, if that is known.
    Emptied(Option<SystemTime>),
    Message(Mark, Stored),
}

#[derive(Debug)]
pub(crate) struct Remote {
    pub(crate) api: Api,
    /// The stream as it was when it was opened.
    pub(crate) opened: Info,
    pub(crate) last_sequence: u64,
    /// When the server last showed that the stream ends as expected.
    pub(crate) heard_at: Instant,
}

impl Remote {
    /// Finds the stream, or makes it.
    pub(crate) async fn open(api: Api, replicas: u8) -> Result<Self> {
        let opened = api.find_or_create(replicas).await?;
        if let Some(need) = opened.config.unmet_need(&api.names) {
            let name = &api.names.stream;
            return Err(Exit::Configuration.because(format!("the stream {name} must {need}")));
        }
        Ok(Remote { api, last_sequence: opened.state.last_seq, opened, heard_at: Instant::now() })
    }

    /// The largest body to put in one message.
    pub(crate) fn part_bytes(&self, settings: &Settings) -> Result<usize> {
        let server_limit = self.api.link.client.max_payload();
        let stream_limit = usize::try_from(self.opened.config.max_msg_size).ok();
        let limit = server_limit.min(stream_limit.filter(|max| *max > 0).unwrap_or(usize::MAX));
        if limit < SMALLEST_LIMIT_BYTES {
            return Err(Exit::Configuration.because(format!(
                "the stream {} takes messages of {limit} bytes: allow at least {SMALLEST_LIMIT_BYTES}",
                self.api.names.stream
            )));
        }
        // To resume, the forwarder reads a message back. That answer holds it in base64, beside its
        // subject, and a leaf node passes on no answer that exceeds the server's limit.
        let readable_bytes = (server_limit / 4 * 3).saturating_sub(4096);
        let readable_bytes = readable_bytes.max((server_limit - HEADER_BYTES) / 2);
        let wanted = settings.part_size.unwrap_or(PART_BYTES.min(readable_bytes));
        // A message that is larger than the whole stream would never find room.
        let stream_bytes =
            usize::try_from(self.opened.config.max_bytes).ok().filter(|max| *max > 0);
        let room_bytes = stream_bytes.map_or(limit, |max| SMALLEST_LIMIT_BYTES.max(max / 2));
        Ok(wanted.min(limit.min(room_bytes) - HEADER_BYTES))
    }

    /// The last message that the stream still has. `checkpoint` is its newest checkpoint.
    pub(crate) async fn tail(&self, checkpoint: Option<&Stored>) -> Result<Tail> {
        let state = &self.opened.state;
        if state.is_emptied() {
            return Ok(Tail::Emptied(self.opened.remembers_until()));
        } else if state.messages == 0 {
            return Ok(Tail::New);
        }
        let mut found = checkpoint.filter(|found| found.sequence == state.last_seq).cloned();
        if found.is_none() && state.bytes > SMALL_STREAM_BYTES {
            found = self.api.headers(state.last_seq).await;
        }
        if found.is_none() {
            // From 2.10 on, a server that lost its newest messages keeps their numbers. Look back
            // only over numbers that it counts as absent, or a new leader that lags could mislead.
            let earliest = state.last_seq.saturating_sub(state.absent());
            found = self.api.before(state.last_seq + 1, earliest).await?;
        }
        let message = found.ok_or_else(|| {
            let why =
                "it counts a last message that it cannot give. If this lasts, restart the server";
            self.api.failed("read", why).if_it_lasts()
        })?;
        let mark = message.mark().ok_or_else(|| {
            Exit::BadData.because(format!(
                "message {} of the stream {} is not from a forwarder. Delete it, and let nobody \
                 else publish to {}",
                message.sequence,
                self.api.names.stream,
                self.api.names.all_subjects()
            ))
        })?;
        Ok(Tail::Message(mark, message))
    }

    /// Whether the server has stored anything since the stream was opened.
    pub(crate) fn has_grown(&self) -> bool {
        self.last_sequence > self.opened.state.last_seq
    }

    /// Stores a batch in order. After a failure, any first part of it may be stored.
    pub(crate) async fn publish(&mut self, batch: Vec<Message>) -> Result {
        let Some(largest_bytes) = batch.iter().map(|message| message.body_bytes).max() else {
            return Ok(());
        };
        // The guard on a publish does not see a lost tail, and a message behind it makes it a hole.
        if self.heard_at.elapsed() >= QUIET {
            self.check().await?;
        }
        let upload = Duration::from_secs(largest_bytes as u64 / SLOWEST_UPLOAD_BYTES_PER_SECOND);
        let link = self.api.link.clone();
        let published = link.watch(PATIENCE + upload, self.pipeline(batch)).await?;
        published.ok_or_else(|| self.api.failed("publish to", "NATS does not answer"))??;
        self.heard_at = Instant::now();
        Ok(())
    }

    /// Fails unless the stream still ends where it did, and has lost nothing since it was opened.
    pub(crate) async fn check(&mut self) -> Result {
        let Info { config, state, .. } = self.api.info_again(false).await?;
        let (found, expected) = (state.last_seq, self.last_sequence);
        if found != expected {
            let why = format!("it ends at message {found}, not at {expected}");
            return Err(self.api.failed("go on in", why));
        }
        let has_lost = if state.messages == 0 {
            !state.is_emptied() && (self.has_grown() || self.opened.state.messages > 0)
        } else if config.limits_each_subject() {
            state.absent() > 0 && self.api.next(expected).await?.is_none()
        } else {
            state.absent() != self.opened.state.absent()
        };
        if has_lost {
            return Err(self.api.failed("go on in", "messages have gone from it"));
        }
        self.heard_at = Instant::now();
        Ok(())
    }

    async fn pipeline(&mut self, batch: Vec<Message>) -> Result {
        let mut messages = batch.into_iter();
        let Some(first) = messages.next() else { return Ok(()) };
        let answer = self.send(first, self.last_sequence).await?;
        self.confirm(answer).await?;

        let mut answers = VecDeque::with_capacity(messages.len().min(IN_FLIGHT));
        for (message, follows) in messages.zip(self.last_sequence..) {
            let is_full = answers.len() == IN_FLIGHT;
            if let Some(oldest) = answers.pop_front_if(|_| is_full) {
                self.confirm(oldest).await?;
            }
            answers.push_back(self.send(message, follows).await?);
        }
        for answer in answers {
            self.confirm(answer).await?;
        }
        Ok(())
    }

    async fn send(&self, message: Message, follows: u64) -> Result<PublishAckFuture> {
        let content = message.content.expected_last_sequence(follows);
        let sent = self.api.context.send_publish(message.subject, content).await;
        sent.map_err(|error| self.api.failed("publish to", error))
    }

    async fn confirm(&mut self, answer: PublishAckFuture) -> Result {
        let stored = answer.await.map_err(|error| {
            let refusal = error.source().and_then(|why| why.downcast_ref::<jetstream::Error>());
            // A full stream whose messages expire makes room by itself.
            let will_pass = |refusal: &&jetstream::Error| {
                self.opened.config.max_age > 0
                    && refusal.error_code() == ErrorCode::STREAM_STORE_FAILED
            };
            match refusal.filter(|refusal| !will_pass(refusal)) {
                Some(refusal) => self.api.refused("publish to", refusal),
                None => self.api.failed("publish to", error),
            }
        })?;
        self.last_sequence += 1;
        if stored.sequence == self.last_sequence && !stored.duplicate {
            return Ok(());
        }
        let (meant, found) = (self.last_sequence, stored.sequence);
        Err(self.api.failed("publish to", format!("message {meant} was answered as {found}")))
    }
}
