//! Starts one session after another, until it is done or a failure is one that lasts.

use std::time::Duration;

use inkwal::Status;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::{Instant, sleep};

use crate::api::Api;
use crate::arguments::{Endpoints, Settings};
use crate::connect;
use crate::consumer::Consumer;
use crate::failure::{Because, Exit, Failure, Result, Retry, log};
use crate::forwarder::Forwarder;
use crate::link::Link;
use crate::metrics::Metrics;
use crate::names::Names;
use crate::selection::Selection;
use crate::session::Session;
use crate::witness::Witnessing;

/// How long a client that has lost its connection gets to find a server that is known to be up.
const RECONNECT_WAIT: Duration = Duration::from_secs(15);

pub(crate) async fn run(endpoints: &Endpoints, settings: &Settings) -> Result {
    let journal = connect::daemon(endpoints).connect_lazy();
    let has_nats = !endpoints.url.is_empty();
    let label = has_nats.then_some(settings.scope.consumer.as_str());
    let forwarder = Forwarder {
        settings,
        consumer: Consumer::new(journal.clone(), settings.scope.consumer.clone()),
        selection: Selection { journal, streams: settings.scope.streams()? },
        metrics: Metrics::new(settings.metrics_file.clone(), label)?,
        has_hidden_streams: false.into(),
    };
    let mut attempts =
        Attempts { forwarder: &forwarder, endpoints, link: None, advanced: false, stuck: false };
    let witnessing = Witnessing::new(&forwarder, endpoints)?;
    let forward = async { if has_nats { attempts.run().await } else { Ok(()) } };
    let witness = async {
        match witnessing {
            Some(witnessing) => witnessing.run().await,
            None => Ok(()),
        }
    };
    let both = async {
        if !settings.once {
            return tokio::try_join!(forward, witness).map(drop);
        }
        // The witnesses go second, to cover the saved position too, and go even if NATS failed.
        match (forward.await, witness.await) {
            (Err(first), Err(second)) if second.exit == Exit::BadData => {
                log(first.message);
                Err(second)
            }
            (Err(first), Err(second)) => {
                log(second.message);
                Err(first)
            }
            (first, second) => first.and(second),
        }
    };
    // Stopping at any moment is safe. Under `--once`, a signal must not look like success.
    let result = tokio::select! {
        result = both => result,
        result = stop_signal(), if !settings.once => result,
    };
    forwarder.metrics.connected.set(false);
    forwarder.metrics.write();
    result
}

async fn stop_signal() -> Result {
    let listen = |kind| signal(kind).map_err(|error| Exit::Other.because(error));
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    tokio::select! {
        _ = terminate.recv() => Ok(()),
        _ = interrupt.recv() => Ok(()),
    }
}

struct Attempts<'a> {
    forwarder: &'a Forwarder<'a>,
    endpoints: &'a Endpoints,
    /// It outlasts a session and an outage, since it knows the servers that the URLs leave out.
    link: Option<Link>,
    advanced: bool,
    /// Whether the last session got nowhere.
    stuck: bool,
}

impl Attempts<'_> {
    async fn run(&mut self) -> Result {
        let new_retry = || Retry::new(self.endpoints.timeout, !self.forwarder.settings.once);
        let mut retry = new_retry();
        let mut has_warned = false;
        while let Err(failure) = self.attempt(&mut has_warned).await {
            self.forwarder.metrics.connected.set(false);
            self.forwarder.metrics.write();
            if std::mem::take(&mut self.advanced) {
                retry = new_retry();
            }
            retry.after(failure).await?;
        }
        Ok(())
    }

    async fn attempt(&mut self, has_warned: &mut bool) -> Result {
        let Forwarder { selection, consumer, metrics, .. } = self.forwarder;
        let status = selection.journal.status().await?;
        consumer.register(&status).await?;
        metrics.update(consumer, &status);
        self.forwarder.warn_of_access().await?;
        if !std::mem::replace(has_warned, true) {
            warn_of_streams(selection, &status);
        }
        let names = Names::new(&self.endpoints.subject_prefix, status.journal_id);
        let link = self.connect(&names).await?;
        self.stuck = true;
        let mut session = Session::open(self.forwarder, Api::new(link, names)).await?;
        metrics.connected.set(true);
        let result = session.run().await;
        self.advanced = session.has_advanced();
        self.stuck = !self.advanced;
        result
    }

    async fn connect(&mut self, names: &Names) -> Result<Link> {
        let connect = || connect::nats(self.endpoints, Some(names));
        let link = match &mut self.link {
            Some(link) => link,
            unset => return Ok(unset.insert(connect().await?).clone()),
        };
        if !link.is_connected() {
            self.stuck = false;
            // The client keeps trying by itself. A new connection shows why it fails, and gets
            // through where the login or the server's handshake has changed.
            let other = connect().await.map_err(|failure| match failure.exit {
                Exit::Unavailable => failure,
                _ => Failure::if_it_lasts(failure),
            })?;
            // What the old client still has queued must reach the server before the next session
            // looks at the stream, or never.
            let deadline = Instant::now() + RECONNECT_WAIT;
            while !link.is_connected() && Instant::now() < deadline {
                sleep(Duration::from_millis(20)).await;
            }
            if !link.is_connected() {
                *link = other;
            }
        } else if self.stuck
            && let Ok(other) = connect().await
        {
            // A server that is cut off from its cluster keeps its clients, and fails them for ever.
            // A new connection picks a server at random.
            *link = other;
        }
        link.renew();
        Ok(link.clone())
    }
}

fn warn_of_streams(selection: &Selection, status: &Status) {
    for name in &selection.streams {
        if !status.streams.iter().any(|stream| stream.name == *name) {
            log(format_args!("the journal shows no stream named '{name}' yet"));
        }
    }
}
