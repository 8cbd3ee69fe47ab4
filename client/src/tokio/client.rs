//! The async client's entry point.

use std::path::{Path, PathBuf};
use std::slice;
use std::sync::Arc;
use std::task::Poll;

use super::appender::{Append, Appender};
use super::{Reader, socket};
use crate::protocol::{Answer, Batch, Call, Exchange, Reading, Target};
use crate::{Builder, Event};

/// An async client, cheap to clone and meant to be shared between tasks.
///
/// An append is queued when it is called, not when it is awaited, so appends are pipelined and
/// stored in the order of the calls. Each holds a copy of its events until it has an outcome: await
/// some before you start more without bound.
///
/// All clones on one runtime append through one connection, and the order holds among those. An
/// append belongs to the runtime that it was called in: outside any it is refused, and if that
/// runtime shuts down first its outcome is unknown. The client itself outlives any runtime.
///
/// Every method is safe to cancel. A request that has gone out may still take effect.
#[derive(Debug, Clone)]
pub struct Client {
    target: Target,
    appender: Arc<Appender>,
}

/// An async client with the same socket and timeout.
impl From<crate::Client> for Client {
    fn from(blocking: crate::Client) -> Self {
        Client { target: blocking.target, appender: Arc::default() }
    }
}

impl Client {
    /// A client of the [default socket](Builder::socket). It never waits, so it is not async: if
    /// no daemon listens, it fails at once.
    pub fn connect() -> Result<Self, Problem> {
        Self::builder().connect()
    }

    /// As [`connect`](Self::connect), for this socket.
    pub fn connect_to(socket: impl Into<PathBuf>) -> Result<Self, Problem> {
        Self::builder().socket(socket).connect()
    }

    /// Starts a client with another socket or timeout.
    pub fn builder() -> Builder<Self> {
        Builder::new()
    }

    /// Where the daemon listens.
    pub fn socket(&self) -> &Path {
        &self.target.socket
    }

    /// Stores one event. The future completes once it is durable.
    pub fn append(&self, event: &Event) -> Append {
        self.append_batch(slice::from_ref(event))
    }

    /// Stores all of these events or none, under consecutive sequence numbers.
    pub fn append_batch(&self, events: &[Event]) -> Append {
        self.appender.submit(&self.target, Batch::new(None, events))
    }

    /// Stores a batch once for this key, as [`crate::Client::append_keyed`] does.
    pub fn append_keyed(&self, key: &str, events: &[Event]) -> Append {
        self.appender.submit(&self.target, Batch::new(Some(key), events))
    }

    /// Reads the selected events, on a connection of its own.
    pub fn read(&self, query: Query) -> Reader {
        Reader(Reading::new(self.target.clone(), query))
    }

    async fn call<T>(
        &self,
        request: Request,
        parse: fn(Answer<'_>) -> Option<T>,
    ) -> Result<T, Problem> {
        let mut exchange = Exchange::new(self.target.clone(), Call::new(request, parse));
        loop {
            match exchange.poll() {
                Poll::Ready(answer) => return answer,
                Poll::Pending => socket::sleep(exchange.wait()).await,
            }
        }
    }
}

crate::questions::questions!(async await);
