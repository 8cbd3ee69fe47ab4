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
//!   after the session looked at the stream. So it never comes between.
//!
//! `Nats-Expected-Last-Msg-Id` would be simpler, but a server that restarts after the duplicate
//! window forgets that id, and as a replica would then refuse what its leader stored.

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::{Duration, SystemTime};

use async_nats::jetstream::context::{CreateStreamError, CreateStreamErrorKind, PublishAckFuture};
use async_nats::jetstream::message::StreamMessage;
use async_nats::jetstream::stream::{Config, RawMessageErrorKind, RetentionPolicy, State, Stream};
use async_nats::jetstream::{self, Context, ErrorCode};
use inkwal::Seq;

use crate::failure::{Because, Exit, Failure, Result};
use crate::message::{HEADER_BYTES, Mark, Message};
use crate::names::Names;

/// async-nats holds a publish back for as long as 5,000 earlier answers have not been taken.
pub(crate) const IN_FLIGHT: usize = 4096;
/// A checkpoint must fit in one message.
const SMALLEST_LIMIT_BYTES: usize = 1024;
const OVERLAP: ErrorCode = ErrorCode::STREAM_SUBJECT_OVERLAP;
const CONFIGURATION_ERRORS: [ErrorCode; 3] =
    [ErrorCode::STREAM_INVALID_CONFIG, ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED, OVERLAP];

/// What the stream ended with when it was opened.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tail {
    /// It never held a message.
    New,
    /// A purge or its own limits removed them all.
    Emptied,
    Event(Mark),
    Checkpoint(Mark),
}

#[derive(Debug)]
pub(crate) struct Remote {
    pub(crate) names: Names,
    /// The largest body that one message takes.
    pub(crate) body_bytes: usize,
    context: Context,
    stream: Stream,
    last_sequence: u64,
}

impl Remote {
    /// Finds the stream, or makes it.
    pub(crate) async fn open(
        nats: &async_nats::Client,
        names: Names,
        replicas: u8,
    ) -> Result<Self> {
        let (context, name) = (jetstream::new(nats.clone()), &names.stream);
        let config = Config {
            name: name.clone(),
            subjects: vec![names.all_subjects()],
            num_replicas: replicas.into(),
            ..Config::default()
        };
        let mut found = context.get_or_create_stream(config.clone()).await;
        if found.as_ref().is_err_and(|error| code_of(error) == Some(OVERLAP)) {
            // Server 2.9 also says this of the very same stream, if it has just made it for another
            // request. That stream is then there to find, and a real overlap is refused again.
            found = context.get_or_create_stream(config).await;
        }
        let stream = found.map_err(|error| {
            let lasting = code_of(&error).is_some_and(|code| CONFIGURATION_ERRORS.contains(&code));
            let exit = if lasting { Exit::Configuration } else { Exit::Unavailable };
            exit.because(format!("cannot open the JetStream stream {name}: {error}"))
        })?;

        let info = stream.cached_info();
        if let Some(need) = unmet_need(&info.config, &names) {
            return Err(Exit::Configuration.because(format!("the stream {name} must {need}")));
        }
        let stream_limit =
            usize::try_from(info.config.max_message_size).ok().filter(|max| *max > 0);
        let limit = nats.max_payload().min(stream_limit.unwrap_or(usize::MAX));
        if limit < SMALLEST_LIMIT_BYTES {
            return Err(Exit::Configuration.because(format!(
                "the stream {name} takes messages of {limit} bytes: allow at least {SMALLEST_LIMIT_BYTES}"
            )));
        }
        let last_sequence = info.state.last_sequence;
        Ok(Remote { names, body_bytes: limit - HEADER_BYTES, context, stream, last_sequence })
    }

    pub(crate) async fn tail(&self) -> Result<Tail> {
        let state = &self.stream.cached_info().state;
        if state.messages == 0 {
            return Ok(if state.last_sequence == 0 { Tail::New } else { Tail::Emptied });
        }
        // Look back only over deletions. Otherwise a new leader that lags is answering.
        let earliest = match state.first_sequence {
            // The server has lost count, so its figures say nothing about deletions.
            0 => state.last_sequence,
            first => first.saturating_add(state.messages - 1),
        };
        let mut found = None;
        for sequence in (earliest.min(state.last_sequence)..=state.last_sequence).rev() {
            found = self.get(sequence).await?;
            if found.is_some() {
                break;
            }
        }
        let message = found.ok_or_else(|| self.failed("read", "its last message has just gone"))?;
        let mark = Mark::of(&message).ok_or_else(|| {
            Exit::BadData.because(format!(
                "message {} of the stream {} is not from a forwarder. Delete it, and let nobody \
                 else publish to {}",
                message.sequence,
                self.names.stream,
                self.names.all_subjects()
            ))
        })?;
        let is_checkpoint = message.subject == self.names.checkpoints();
        Ok(if is_checkpoint { Tail::Checkpoint(mark) } else { Tail::Event(mark) })
    }

    /// Stores a batch in order. After a failure, any first part of it may be stored.
    pub(crate) async fn publish(&mut self, batch: Vec<Message>) -> Result {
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

    /// Fails unless the stream still ends with the message that was last seen or stored.
    pub(crate) async fn check(&self) -> Result {
        let info = self.stream.get_info().await.map_err(|error| self.failed("read", error))?;
        let (found, expected) = (info.state.last_sequence, self.last_sequence);
        if found == expected {
            return Ok(());
        }
        Err(self.failed("go on in", format!("it ends at message {found}, not at {expected}")))
    }

    /// Where forwarding would resume if the server lost all that it stored within `margin`.
    pub(crate) async fn fallback_seq(&self, margin: Duration) -> Result<Option<Seq>> {
        let info = self.stream.get_info().await.map_err(|error| self.failed("read", error))?;
        let is_old = |message: &StreamMessage| {
            SystemTime::from(message.time).elapsed().is_ok_and(|age| age >= margin)
        };
        let (mut old, mut young) = (first_sequence(&info.state), info.state.last_sequence + 1);
        if info.state.messages == 0 {
            return Ok(None);
        }
        while old + 1 < young {
            let middle = old.midpoint(young);
            match self.get(middle).await? {
                Some(message) if is_old(&message) => old = middle,
                _ => young = middle,
            }
        }
        Ok(self.get(old).await?.as_ref().and_then(Mark::of).map(|mark| mark.cursor.seq()))
    }

    async fn send(&self, message: Message, follows: u64) -> Result<PublishAckFuture> {
        let content = message.content.expected_last_sequence(follows);
        let sent = self.context.send_publish(message.subject, content).await;
        sent.map_err(|error| self.failed("publish to", error))
    }

    async fn confirm(&mut self, answer: PublishAckFuture) -> Result {
        let stored = answer.await.map_err(|error| self.failed("publish to", error))?;
        self.last_sequence += 1;
        if stored.sequence == self.last_sequence && !stored.duplicate {
            return Ok(());
        }
        let (meant, found) = (self.last_sequence, stored.sequence);
        Err(self.failed("publish to", format!("message {meant} was answered as {found}")))
    }

    async fn get(&self, sequence: u64) -> Result<Option<StreamMessage>> {
        match self.stream.get_raw_message(sequence).await {
            Ok(message) => Ok(Some(message)),
            Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
            Err(error) => Err(self.failed("read", error)),
        }
    }

    fn failed(&self, verb: &str, why: impl Display) -> Failure {
        Exit::Unavailable.because(format!("cannot {verb} the stream {}: {why}", self.names.stream))
    }
}

/// Server 2.9 says 0 if it was killed just as it began a new file, and refuses a request for that.
fn first_sequence(state: &State) -> u64 {
    state.first_sequence.max(1)
}

fn code_of(error: &CreateStreamError) -> Option<ErrorCode> {
    match error.kind() {
        CreateStreamErrorKind::JetStream(error) => Some(error.error_code()),
        _ => None,
    }
}

/// What a stream that an operator made would have to do for each event to arrive once.
fn unmet_need(config: &Config, names: &Names) -> Option<String> {
    if config.subjects != [names.all_subjects()] {
        Some(format!("take the subjects {} and no others", names.all_subjects()))
    } else if config.retention != RetentionPolicy::Limits {
        // Under the others a reader removes the last message, which is the place to resume from.
        Some("have the retention policy 'limits'".into())
    } else {
        config.no_ack.then(|| "acknowledge messages: turn no_ack off".into())
    }
}
