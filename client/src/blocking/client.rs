//! The blocking client's entry point.

use std::path::{Path, PathBuf};
use std::slice;
use std::sync::Arc;
use std::task::Poll;

use super::pool::Pool;
use super::{Interest, Pipeline, Reader};
use crate::protocol::{Answer, Batch, Call, Exchange, Producer, Reading, Target, ask_limits};
use crate::{AppendError, Builder, Event, Limits, Receipt};

/// A blocking client. It is cheap to clone, and safe to share between threads.
///
/// The client connects when it has something to send. Threads that append at the same time each get
/// a connection, so that their events can share a commit. When such a burst is over, a short-lived
/// thread closes all of these connections but one. Each read, and each other request, opens a
/// connection of its own.
///
/// A forked child may go on using the client, even after it has closed all its descriptors. It
/// opens new connections, so it is the sender of its own events. The client also connects again
/// when the process has changed its effective user or group, so an event carries the ids that the
/// process has when the event is sent.
#[derive(Debug, Clone)]
pub struct Client {
    pub(crate) target: Target,
    pool: Arc<Pool>,
}

impl Client {
    pub(crate) fn new(target: Target) -> Self {
        Client { target, pool: Pool::new() }
    }

    /// Makes a client for the [default socket](Builder::socket). It fails at once if no daemon
    /// listens there.
    pub fn connect() -> Result<Self, Problem> {
        Client::builder().connect()
    }

    /// Makes a client for this socket. It fails at once if no daemon listens there.
    pub fn connect_to(socket: impl Into<PathBuf>) -> Result<Self, Problem> {
        Client::builder().socket(socket).connect()
    }

    /// Returns a builder, with which you can choose the socket and the timeout.
    pub fn builder() -> Builder {
        Builder::new()
    }

    /// Returns the path of the daemon's socket.
    pub fn socket(&self) -> &Path {
        &self.target.socket
    }

    /// Stores one event, and returns once it is durable.
    pub fn append(&self, event: &Event) -> Result<Receipt, AppendError> {
        self.append_batch(slice::from_ref(event))
    }

    /// Stores all of these events or none of them, and returns once they are durable. They get
    /// consecutive sequence numbers.
    pub fn append_batch(&self, events: &[Event]) -> Result<Receipt, AppendError> {
        self.store(Batch::new(None, events))
    }

    /// Stores a batch only once, however often any process of this user repeats it with this key.
    ///
    /// A repeat returns the first receipt. An append with the same key and other events is refused.
    /// Keys of different streams are separate, and a batch's key belongs to the stream of its first
    /// event.
    pub fn append_keyed(&self, key: &str, events: &[Event]) -> Result<Receipt, AppendError> {
        self.store(Batch::new(Some(key), events))
    }

    /// Makes a pipeline, which appends without waiting for each receipt.
    pub fn pipeline(&self) -> Pipeline {
        Pipeline::new(Producer::new(self.target.clone()))
    }

    /// Returns an iterator over the selected events. It contacts the daemon only when you ask for
    /// the first one.
    pub fn read(&self, query: Query) -> Reader {
        Reader(Reading::new(self.target.clone(), query))
    }

    /// Asks the daemon for its current limits, such as the size of the largest event and batch.
    pub fn limits(&self) -> Result<Limits, Problem> {
        ask_limits(self.target.clone(), |wait| _ = Interest(wait).sleep(None, None))
    }

    fn store(&self, batch: Batch) -> Result<Receipt, AppendError> {
        let mut producer = self.pool.take().unwrap_or_else(|| Producer::new(self.target.clone()));
        producer.submit(batch);
        producer.flush();
        let outcome = loop {
            if let Some(outcome) = producer.take_outcome() {
                break outcome;
            }
            Interest(producer.wait()).await_answer();
            producer.advance();
        };
        self.pool.put(producer);
        outcome
    }

    fn call<T>(&self, request: Request, parse: fn(Answer<'_>) -> Option<T>) -> Result<T, Problem> {
        self.steps(request, parse)()
    }

    /// Makes a request whose answer comes in steps. Each call of the result waits for the next.
    pub(crate) fn steps<T>(
        &self,
        request: Request,
        parse: fn(Answer<'_>) -> Option<T>,
    ) -> impl FnMut() -> Result<T, Problem> + use<T> {
        let mut exchange = Exchange::new(self.target.clone(), Call::new(request, parse));
        move || loop {
            if let Poll::Ready(answer) = exchange.poll() {
                return answer;
            }
            Interest(exchange.wait()).sleep(None, None);
        }
    }
}

crate::questions::questions!();
