//! The async client's entry point.

use std::path::{Path, PathBuf};
use std::slice;
use std::sync::Arc;
use std::task::Poll;

use inkwal_proto::wire::Attachments;

use super::appender::{Append, Appender};
use super::{Reader, socket};
use crate::protocol::{Answer, Batch, Call, Exchange, Reading, Target};
use crate::{Builder, Event};

/// An async client. It is cheap to clone, and meant to be shared between tasks.
///
/// An append is queued when you call it, not when you await it. Appends are therefore pipelined,
/// and are stored in the order of the calls. Each one holds a copy of its events until it has an
/// outcome, so limit how many you start without awaiting any.
///
/// All clones on one runtime append through one connection, and that order holds among all of them.
/// An append belongs to the runtime in which you called it. Outside a runtime it is refused, and if
/// its runtime shuts down before the answer comes, its outcome is unknown. The client itself can
/// outlive any runtime.
///
/// An event carries the effective user and group that the process has when the runtime sends it.
///
/// Every method is safe to cancel, but a request that was already sent may still take effect.
#[derive(Debug, Clone)]
pub struct Client {
    target: Target,
    appender: Arc<Appender>,
}

/// Makes an async client with the same socket and timeout.
impl From<crate::Client> for Client {
    fn from(blocking: crate::Client) -> Self {
        Client { target: blocking.target, appender: Arc::default() }
    }
}

impl Client {
    /// Makes a client for the [default socket](Builder::socket). It fails at once if no daemon
    /// listens there. It never waits, so it is not async.
    pub fn connect() -> Result<Self, Problem> {
        Self::builder().connect()
    }

    /// Makes a client for this socket. It fails at once if no daemon listens there.
    pub fn connect_to(socket: impl Into<PathBuf>) -> Result<Self, Problem> {
        Self::builder().socket(socket).connect()
    }

    /// Returns a builder, with which you can choose the socket and the timeout.
    pub fn builder() -> Builder<Self> {
        Builder::new()
    }

    /// Returns the path of the daemon's socket.
    pub fn socket(&self) -> &Path {
        &self.target.socket
    }

    /// Stores one event. The future completes once it is durable.
    pub fn append(&self, event: &Event) -> Append {
        self.append_batch(slice::from_ref(event))
    }

    /// Stores all of these events or none of them. They get consecutive sequence numbers.
    pub fn append_batch(&self, events: &[Event]) -> Append {
        self.appender.submit(&self.target, Batch::new(None, events))
    }

    /// Stores a batch once for this key, as [`crate::Client::append_keyed`] does.
    pub fn append_keyed(&self, key: &str, events: &[Event]) -> Append {
        self.appender.submit(&self.target, Batch::new(Some(key), events))
    }

    /// Stores a batch with the optional parts of protocol 2.
    #[doc(hidden)]
    pub fn append_with(&self, key: Option<&str>, events: &[Event], with: &Attachments) -> Append {
        self.appender.submit(&self.target, Batch::new(key, events).with(with))
    }

    /// Returns a reader of the selected events, which has a connection of its own.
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
