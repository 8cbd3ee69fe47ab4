//! The journal as a running daemon holds it.

use std::sync::{Arc, Mutex, OnceLock};

use inkwal_proto::{BootId, Problem, Reason};
use inkwal_wal::Error;
use inkwal_wal::raw::{Reader, Segment};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::health::Health;
use super::{Writing, problem};
use crate::commit::Ledger;
use crate::config::Config;
use crate::index::Catalog;
use crate::query::Resources;
use crate::retention::Retained;
use crate::stats::Stats;

#[derive(Debug)]
pub(crate) struct Service {
    pub(crate) reader: Reader,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) resources: Resources,
    /// Read from the log when it is first needed, where nothing is written.
    retained: OnceLock<Arc<Retained>>,
    /// `None` when a stopped journal is served read-only.
    pub(crate) writing: Option<Writing>,
    /// Changes after each commit or rotation.
    pub(crate) commits: watch::Receiver<()>,
    /// Without it, a follower of a read-only journal would see `commits` close.
    _committed: watch::Sender<()>,
    /// Changes at a reload.
    pub(crate) settings: watch::Sender<Arc<Config>>,
    /// Why the latest reload did not put the whole file in force.
    pub(crate) reload_complaint: Mutex<Option<String>>,
    pub(crate) health: Health,
    pub(crate) stats: Stats,
    pub(crate) start: Start,
    pub(crate) stopping: CancellationToken,
}

/// What the start found.
#[derive(Debug)]
pub(crate) struct Start {
    pub(crate) boot: BootId,
    pub(crate) public_key: [u8; 32],
    pub(crate) was_clean: bool,
    pub(crate) warnings: Vec<String>,
}

impl Service {
    pub(crate) fn new(
        reader: Reader,
        writing: Option<Writing>,
        config: Config,
        start: Start,
    ) -> Arc<Self> {
        let committed = writing.as_ref().map(|writing| writing.committed.clone());
        let committed = committed.unwrap_or_default();
        Arc::new(Service {
            catalog: Arc::new(Catalog::new(reader.clone())),
            resources: Resources::default(),
            retained: OnceLock::new(),
            reader,
            writing,
            commits: committed.subscribe(),
            _committed: committed,
            settings: watch::Sender::new(Arc::new(config)),
            reload_complaint: Mutex::default(),
            health: Health::default(),
            stats: Stats::new(),
            start,
            stopping: CancellationToken::new(),
        })
    }

    pub(crate) fn config(&self) -> Arc<Config> {
        self.settings.borrow().clone()
    }

    /// The consumers and what retention has dropped, if that needs no look at the disk.
    pub(crate) fn retained_if_known(&self) -> Option<Arc<Retained>> {
        let current = self.writing.as_ref().map(|writing| writing.retained.borrow().clone());
        current.or_else(|| self.retained.get().cloned())
    }

    pub(crate) fn retained(&self) -> Result<Arc<Retained>, Problem> {
        if let Some(known) = self.retained_if_known() {
            return Ok(known);
        }
        let (ledger, _) =
            Ledger::rebuild(&self.reader, self.config().policy().keys).map_err(problem)?;
        Ok(self.retained.get_or_init(|| ledger.retained.into()).clone())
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
