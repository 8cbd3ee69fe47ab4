//! One connection to NATS, and waiting on it for as long as bytes move.

use std::pin::pin;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::{self, Context};
use tokio::time::{Instant, timeout};

use crate::failure::{Because, Exit, Failure, Result};

/// How long the connection may be silent while a small request waits for its answer.
pub(crate) const PATIENCE: Duration = Duration::from_secs(5);
const TICK: Duration = Duration::from_millis(100);
/// A ping and its answer take this much, and are no progress.
const PING_BYTES: u64 = 12;
/// The client's own timeouts count from the request, whatever its size, so they are put off.
const NEVER: Duration = Duration::from_secs(365 * 24 * 3600);

/// Where the client's event handler leaves an error that the server sent in place of an answer.
#[derive(Debug, Clone, Default)]
pub(crate) struct Refusal(Arc<Mutex<Option<Failure>>>);

impl Refusal {
    pub(crate) fn replace(&self, failure: Option<Failure>) -> Option<Failure> {
        let mut slot = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        std::mem::replace(&mut slot, failure)
    }
}

/// The client reconnects by itself, perhaps to a server that has lost messages. So a `Link` fails
/// for good once its connection ends, and the caller must [`renew`](Self::renew) it and look again.
#[derive(Debug, Clone)]
pub(crate) struct Link {
    pub(crate) client: async_nats::Client,
    refusal: Refusal,
    domain: Option<String>,
    connection: u64,
}

impl Link {
    pub(crate) fn new(
        client: async_nats::Client,
        refusal: Refusal,
        domain: Option<String>,
    ) -> Self {
        let mut link = Link { client, refusal, domain, connection: 0 };
        link.renew();
        link
    }

    /// Makes it stand for the client's present connection.
    pub(crate) fn renew(&mut self) {
        self.connection = self.client.statistics().connects.load(Ordering::Relaxed);
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// The JetStream API. It never times out, so each request must go through [`watch`](Self::watch).
    pub(crate) fn context(&self) -> Context {
        let mut context = match &self.domain {
            Some(domain) => jetstream::with_domain(self.client.clone(), domain),
            None => jetstream::new(self.client.clone()),
        };
        context.set_timeout(NEVER);
        context
    }

    /// Fails if the server has refused a request, or the connection has ended.
    pub(crate) fn check(&self) -> Result {
        if let Some(refusal) = self.refusal.replace(None) {
            return Err(refusal);
        }
        let connection = self.client.statistics().connects.load(Ordering::Relaxed);
        if connection != self.connection || !self.is_connected() {
            return Err(Exit::Unavailable.because("the connection to NATS is lost"));
        }
        Ok(())
    }

    /// Runs `work` until it ends, or gives `None` once no bytes have moved for `patience`.
    pub(crate) async fn watch<T>(
        &self,
        patience: Duration,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        let mut work = pin!(work);
        let (mut bytes, mut moved_at) = (self.bytes(), Instant::now());
        while moved_at.elapsed() < patience {
            self.check()?;
            if let Ok(result) = timeout(TICK, &mut work).await {
                return Ok(Some(result));
            }
            let before = std::mem::replace(&mut bytes, self.bytes());
            if bytes - before > PING_BYTES {
                moved_at = Instant::now();
            }
        }
        Ok(None)
    }

    fn bytes(&self) -> u64 {
        let statistics = self.client.statistics();
        statistics.in_bytes.load(Ordering::Relaxed) + statistics.out_bytes.load(Ordering::Relaxed)
    }
}
