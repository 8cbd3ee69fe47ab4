//! What all listeners share.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use inkwal::tokio::Client;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::Config;
use crate::metrics::Metrics;
use crate::shares::Pool;

#[derive(Debug)]
pub(crate) struct Gateway {
    pub(crate) config: Config,
    pub(crate) metrics: Metrics,
    pub(crate) connections: Arc<Pool>,
    pub(crate) memory: Arc<Pool>,
    pub(crate) stopping: CancellationToken,
    /// The tasks that a stop waits for.
    pub(crate) tasks: TaskTracker,
}

impl Gateway {
    pub(crate) fn new(config: Config) -> Arc<Self> {
        Arc::new(Gateway {
            metrics: Metrics::default(),
            connections: Pool::new(config.max_connections),
            memory: Pool::new(config.memory_bytes()),
            stopping: CancellationToken::new(),
            tasks: TaskTracker::new(),
            config,
        })
    }

    /// A client with a connection of its own, so that one sender's wait is not another's.
    pub(crate) fn client(&self, timeout: Duration) -> Client {
        let builder = Client::builder().timeout(timeout);
        match &self.config.socket {
            Some(socket) => builder.socket(socket).connect_lazy(),
            None => builder.connect_lazy(),
        }
    }

    /// The next connection, or `None` once the gateway is stopping.
    pub(crate) async fn accept<T, F>(&self, accept: impl Fn() -> F) -> Option<T>
    where
        F: Future<Output = io::Result<T>>,
    {
        loop {
            match self.stopping.run_until_cancelled(accept()).await? {
                Ok(connection) => return Some(connection),
                // Out of file descriptors or memory. The sender waits in the backlog meanwhile.
                Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
            }
        }
    }
}
