//! Stores messages whose senders get no reply. Since nobody could send them again, it never gives
//! up: it waits for a daemon that is away or full, and splits what is past the daemon's limits.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use inkwal::tokio::{Append, Client};
use inkwal::{AppendError, Event, Reason};
use tokio::time::{sleep, timeout};

use crate::gateway::Gateway;
use crate::metrics::Counters;
use crate::parse::line::{self, Ending};
use crate::sender::Claim;

/// The most messages that are stored in one go.
pub(crate) const MAX_MESSAGES: usize = 1024;
/// What a message takes in a queue beyond its bytes.
pub(crate) const MESSAGE_OVERHEAD_BYTES: usize = 256;
const PAUSE: Duration = Duration::from_millis(500);
/// A daemon that refuses a message as short as this has another reason than its size.
const SHORTEST_PIECE_BYTES: usize = 16;

#[derive(Debug, Clone)]
pub(crate) struct Message {
    pub(crate) claim: Claim,
    pub(crate) bytes: Bytes,
    /// Set if the bytes are to be stored as they are, and not parsed.
    pub(crate) verbatim: Option<Ending>,
}

#[derive(Debug)]
pub(crate) struct Relay {
    client: Client,
    /// An event with no fields, in the listener's stream.
    blank: Event,
    parse: fn(&[u8], &Event) -> Event,
    pub(crate) counters: Arc<Counters>,
    /// Whether other senders wait behind these messages, so that a quota must not hold them up.
    pub(crate) is_shared: bool,
}

impl Relay {
    pub(crate) fn new(
        gateway: &Gateway,
        stream: &str,
        parse: fn(&[u8], &Event) -> Event,
        counters: Arc<Counters>,
    ) -> Self {
        let (client, blank) = (gateway.client(Duration::MAX), Event::new().in_stream(stream));
        Relay { client, blank, parse, counters, is_shared: false }
    }

    /// Returns when each message is stored, or has been counted as refused. A shared relay returns
    /// those that a quota holds back instead of waiting for them.
    pub(crate) async fn store(&self, messages: &[Message]) -> Vec<Message> {
        let of_each_sender = messages.chunk_by(|one, next| one.claim == next.claim);
        let sent = Vec::from_iter(of_each_sender.map(|batch| (batch, self.send(batch))));
        let mut held_back = Vec::new();
        for (batch, append) in sent {
            for smaller in self.settle(batch, append, &mut held_back).await {
                held_back.extend(Box::pin(self.store(&smaller)).await);
            }
        }
        held_back
    }

    fn send(&self, batch: &[Message]) -> Append {
        let event = |message: &Message| match message.verbatim {
            None => (self.parse)(&message.bytes, &self.blank),
            Some(ending) => line::verbatim(&message.bytes, ending, &self.blank),
        };
        self.client.append_with(None, &Vec::from_iter(batch.iter().map(event)), &batch[0].claim)
    }

    /// Sends the batch again until it has a last word. Returns smaller batches to store instead.
    async fn settle(
        &self,
        batch: &[Message],
        mut append: Append,
        held_back: &mut Vec<Message>,
    ) -> Vec<Vec<Message>> {
        let count = batch.len() as u64;
        loop {
            let error = match timeout(10 * PAUSE, &mut append).await {
                Ok(Ok(_)) => break self.counters.taken.add(count),
                Ok(Err(error)) => error,
                Err(_) => {
                    let socket = self.client.socket().display();
                    self.counters.warn(format_args!("still waiting for the daemon on {socket}"));
                    continue;
                }
            };
            match error.reason() {
                _ if matches!(error, AppendError::Unknown(_)) => self.counters.unknown.add(count),
                Reason::Limit | Reason::Invalid if let Some(smaller) = divide(batch) => {
                    return smaller;
                }
                Reason::Quota if self.is_shared => break held_back.extend_from_slice(batch),
                Reason::SenderDenied => {
                    self.counters
                        .warn(format_args!("discarding a sender's messages: {}", error.problem()));
                    break self.counters.refused.add(count);
                }
                _ => {}
            }
            self.counters.warn(format_args!("trying again, since messages were {error}"));
            sleep(PAUSE).await;
            append = self.send(batch);
        }
        Vec::new()
    }
}

/// The next thing to try with a batch that is past a limit: its halves, a message as plain text,
/// and at last that text in pieces.
fn divide(batch: &[Message]) -> Option<Vec<Vec<Message>>> {
    let [message] = batch else {
        return Some(batch.chunks(batch.len().div_ceil(2)).map(<[Message]>::to_vec).collect());
    };
    if message.verbatim.is_none() {
        return Some(vec![vec![Message { verbatim: Some(Ending::Whole), ..message.clone() }]]);
    }
    let mut rest = Some(message.clone()).filter(|_| message.bytes.len() > SHORTEST_PIECE_BYTES)?;
    let bytes = rest.bytes.split_to(boundary(&message.bytes, message.bytes.len() / 2));
    let front = Message { bytes, verbatim: Some(Ending::Continues), ..message.clone() };
    Some(vec![vec![front], vec![rest]])
}

/// Where to cut at or just before `at`, so that no UTF-8 character is split.
pub(crate) fn boundary(bytes: &[u8], at: usize) -> usize {
    (at - 3..=at).rfind(|at| bytes[*at] & 0xc0 != 0x80).unwrap_or(at)
}
