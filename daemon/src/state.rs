//! What all threads of a running daemon share.

use std::sync::{Arc, Mutex, OnceLock};

use inkwal_proto::{BootId, Problem, Reason};
use inkwal_wal::Error;
use inkwal_wal::raw::{Reader, Segment};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::committer::Committer;
use crate::config::Config;
use crate::health::Health;
use crate::index::Catalog;
use crate::journal::{JournalState, Retained};
use crate::metrics::Metrics;
use crate::os::problem;
use crate::shares::{Pool, Resource, Throttle, Usage};

#[derive(Debug)]
pub(crate) struct Daemon {
    pub(crate) reader: Reader,
    pub(crate) catalog: Arc<Catalog>,
    /// Read from the log when it is first needed, where nothing is written.
    retained: OnceLock<Arc<Retained>>,
    /// `None` when a stopped journal is served read-only.
    pub(crate) committer: Option<Committer>,
    /// Changes after each commit or rotation.
    pub(crate) commits: watch::Receiver<()>,
    /// Without it, a follower of a read-only journal would see `commits` close.
    _committed: watch::Sender<()>,
    /// Changes at a reload.
    pub(crate) settings: watch::Sender<Arc<Config>>,
    /// Why the latest reload did not put the whole file in force.
    pub(crate) reload_complaint: Mutex<Option<String>>,
    pub(crate) health: Health,
    pub(crate) metrics: Metrics,
    pub(crate) usage: Arc<Usage>,
    /// Asks the ingest thread to bring its figures in `usage` up to date.
    pub(crate) usage_wanted: watch::Sender<()>,
    pub(crate) throttle: Throttle,
    /// The memory for the large frames of query connections.
    pub(crate) large_requests: Pool,
    pub(crate) startup: Startup,
    pub(crate) stopping: CancellationToken,
}

/// What the start found.
#[derive(Debug)]
pub(crate) struct Startup {
    pub(crate) boot: BootId,
    pub(crate) public_key: [u8; 32],
    pub(crate) was_clean: bool,
    pub(crate) warnings: Vec<String>,
}

impl Daemon {
    pub(crate) fn new(
        reader: Reader,
        committer: Option<Committer>,
        config: Config,
        startup: Startup,
    ) -> Arc<Self> {
        let committed = committer.as_ref().map(|committer| committer.committed.clone());
        let committed = committed.unwrap_or_default();
        let usage = committer.as_ref().map(|it| it.usage.clone()).unwrap_or_default();
        Arc::new(Daemon {
            catalog: Arc::new(Catalog::new(reader.clone())),
            retained: OnceLock::new(),
            reader,
            committer,
            commits: committed.subscribe(),
            _committed: committed,
            settings: watch::Sender::new(Arc::new(config)),
            reload_complaint: Mutex::default(),
            health: Health::default(),
            metrics: Metrics::new(),
            throttle: Throttle::new(usage.clone()),
            large_requests: Pool::new(Resource::LARGE_REQUESTS, usage.clone()),
            usage,
            usage_wanted: watch::Sender::default(),
            startup,
            stopping: CancellationToken::new(),
        })
    }

    pub(crate) fn config(&self) -> Arc<Config> {
        self.settings.borrow().clone()
    }

    /// Puts new settings in force.
    pub(crate) fn apply(&self, config: Config) {
        if config.quotas != self.config().quotas {
            self.throttle.rates.reset();
        }
        self.settings.send_replace(Arc::new(config));
    }

    /// The committer, for a request that must write.
    pub(crate) fn writable(&self) -> Result<&Committer, Problem> {
        let read_only = || Problem::new(Reason::Denied, "the journal is open read-only");
        self.committer.as_ref().ok_or_else(read_only)
    }

    /// Runs `work` on a thread that may wait for the disk.
    pub(crate) async fn off_thread<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Daemon) -> Result<T, Problem> + Send + 'static,
    ) -> Result<T, Problem> {
        let daemon = self.clone();
        let stopping = |_| Err(Problem::new(Reason::Unavailable, "the daemon is stopping"));
        tokio::task::spawn_blocking(move || work(&daemon)).await.unwrap_or_else(stopping)
    }

    /// The consumers and what retention has dropped, if that needs no look at the disk.
    pub(crate) fn retained_if_known(&self) -> Option<Arc<Retained>> {
        let current = self.committer.as_ref().map(|committer| committer.retained.borrow().clone());
        current.or_else(|| self.retained.get().cloned())
    }

    pub(crate) fn retained(&self) -> Result<Arc<Retained>, Problem> {
        if let Some(known) = self.retained_if_known() {
            return Ok(known);
        }
        let (state, _) =
            JournalState::rebuild(&self.reader, &self.config().policy()).map_err(problem)?;
        Ok(self.retained.get_or_init(|| state.retained.into()).clone())
    }

    /// Judges a failure to read a segment. Damage makes the status unhealthy. `Ok` means that
    /// retention has just dropped the segment, so the caller should look again.
    pub(crate) fn fault(&self, segment: &Segment, error: Error) -> Result<(), Problem> {
        let is_dropped = || !self.reader.view().segments().any(|listed| listed.id == segment.id);
        if is_dropped() {
            return Ok(());
        }
        if error.is_out_of_files() {
            return Err(Problem::new(Reason::Unavailable, error.to_string()));
        }
        self.health.report(segment.file_name(), error.to_string());
        if is_dropped() {
            // Retention may have cleared the report before it was made.
            self.health.clear(&segment.file_name());
        }
        Err(problem(error))
    }
}
