//! Starts one session after another, until it is done or a failure is one that lasts.

use async_nats::connection::State;
use inkwal::tokio::Client;
use inkwal::{Cursor, Hash, JournalId, Reason, Seq};
use tokio::signal::unix::{SignalKind, signal};

use crate::arguments::{Endpoints, Settings};
use crate::connect;
use crate::failure::{Because, Exit, Result, Retry, log};
use crate::names::Names;
use crate::session::{Session, own_consumer};

pub(crate) async fn run(endpoints: &Endpoints, settings: &Settings) -> Result {
    let journal = connect::daemon(endpoints).connect_lazy();
    let patience = settings.once.then_some(endpoints.timeout);
    let mut forwarder =
        Forwarder { endpoints, settings, journal, nats: None, advanced: false, stuck: false };
    let forward = async {
        let mut retry = Retry::new(patience);
        while let Err(failure) = forwarder.attempt().await {
            if std::mem::take(&mut forwarder.advanced) {
                retry = Retry::new(patience);
            }
            retry.after(failure).await?;
        }
        Ok(())
    };
    // Stopping at any moment is safe. Under `--once`, a signal must not look like success.
    tokio::select! {
        result = forward => result,
        result = stop_signal(), if !settings.once => result,
    }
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

struct Forwarder<'a> {
    endpoints: &'a Endpoints,
    settings: &'a Settings,
    journal: Client,
    /// It outlasts a session and an outage, since it knows the servers that the URLs leave out.
    nats: Option<async_nats::Client>,
    advanced: bool,
    /// Whether the last session stored nothing.
    stuck: bool,
}

impl Forwarder<'_> {
    async fn attempt(&mut self) -> Result {
        let names = Names::new(&self.endpoints.subject_prefix, self.register().await?);
        let nats = match &mut self.nats {
            Some(nats) => nats,
            unset => unset.insert(connect::nats(self.endpoints, Some(&names)).await?),
        };
        if nats.connection_state() == State::Disconnected {
            self.stuck = false;
            return Err(Exit::Unavailable.because("the connection to NATS is lost"));
        }
        // A server that is cut off from its cluster keeps its clients, and fails them for ever. A
        // new connection picks a server at random.
        if std::mem::replace(&mut self.stuck, true)
            && let Ok(other) = connect::nats(self.endpoints, Some(&names)).await
        {
            *nats = other;
        }
        let mut session = Session::open(self.settings, &self.journal, nats, names).await?;
        let result = session.run().await;
        (self.advanced, self.stuck) = (session.advanced, !session.advanced);
        result
    }

    /// Makes retention wait from the first start on, even if NATS is out of reach.
    async fn register(&self) -> Result<JournalId> {
        let (status, name) = (self.journal.status().await?, &self.settings.consumer);
        if own_consumer(&status, name).is_none() {
            let before_all = Cursor::new(status.journal_id, Seq(0), &Hash::default());
            match self.journal.acknowledge(name, before_all).await {
                Err(problem) if problem.reason() == Reason::NoSpace => log(problem),
                result => result?,
            }
        }
        Ok(status.journal_id)
    }
}
