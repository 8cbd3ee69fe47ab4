//! The blocking client's entry point.

use std::path::{Path, PathBuf};
use std::slice;
use std::sync::Arc;
use std::task::Poll;

use super::pool::Pool;
use super::{Interest, Pipeline, Reader};
use crate::protocol::{Answer, Batch, Call, Exchange, Producer, Reading, Target, ask_limits};
use crate::{AppendError, Builder, Event, Limits, Receipt};

/// A blocking client, cheap to clone and safe to share between threads.
///
/// It connects when it has something to send. Threads that append at the same time each get a
/// connection, so their events can share a commit. Each read and each question has its own too.
/// A forked child may go on using the client: it becomes a new producer with new connections.
#[derive(Debug, Clone)]
pub struct Client {
    pub(crate) target: Target,
    pool: Arc<Pool>,
}

impl Client {
    pub(crate) fn new(target: Target) -> Self {
        Client { target, pool: Pool::new() }
    }

    /// A client of the [default socket](Builder::socket). Fails at once if no daemon listens.
    pub fn connect() -> Result<Self, Problem> {
        Client::builder().connect()
    }

    /// A client of this socket. Fails at once if no daemon listens.
    pub fn connect_to(socket: impl Into<PathBuf>) -> Result<Self, Problem> {
        Client::builder().socket(socket).connect()
    }

    /// Chooses the socket and the timeout.
    pub fn builder() -> Builder {
        Builder::new()
    }

    /// The daemon's socket.
    pub fn socket(&self) -> &Path {
        &self.target.socket
    }

    /// Stores one event, and returns once it is durable.
    pub fn append(&self, event: &Event) -> Result<Receipt, AppendError> {
        self.append_batch(slice::from_ref(event))
    }

    /// Stores all of these events or none, under consecutive sequence numbers.
    pub fn append_batch(&self, events: &[Event]) -> Result<Receipt, AppendError> {
        self.store(Batch::new(None, events))
    }

    /// Stores a batch once, however often it is repeated with this key, by any process of this
    /// user. A repeat returns the first receipt, and the same key with other events is refused.
    /// The key is scoped to the first event's stream.
    pub fn append_keyed(&self, key: &str, events: &[Event]) -> Result<Receipt, AppendError> {
        self.store(Batch::new(Some(key), events))
    }

    /// Opens a way to append without waiting for each receipt.
    pub fn pipeline(&self) -> Pipeline {
        Pipeline::new(Producer::new(self.target.clone()))
    }

    /// Reads the selected events. Nothing is asked of the daemon before the first is wanted.
    pub fn read(&self, query: Query) -> Reader {
        Reader(Reading::new(self.target.clone(), query))
    }

    /// The largest event and batch that the daemon takes now.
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
            Interest(producer.wait()).sleep(None, None);
            producer.advance();
        };
        self.pool.put(producer);
        outcome
    }

    fn call<T>(&self, request: Request, parse: fn(Answer<'_>) -> Option<T>) -> Result<T, Problem> {
        let mut exchange = Exchange::new(self.target.clone(), Call::new(request, parse));
        loop {
            if let Poll::Ready(answer) = exchange.poll() {
                return answer;
            }
            Interest(exchange.wait()).sleep(None, None);
        }
    }
}

crate::questions::questions!();
