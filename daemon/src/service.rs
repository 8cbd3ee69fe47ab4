//! What all of the daemon's threads share.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use inkwal_proto::{BootId, Problem, Reason};
use inkwal_wal::raw::{Identity, Reader, Segment, Upkeep};
use inkwal_wal::{Error, WriteMode};
use tokio::sync::{Notify, watch};
use tokio_util::sync::CancellationToken;

use crate::commit::{Journal, Ledger};
use crate::config::Config;
use crate::failure::Failure;
use crate::index::Catalog;
use crate::log;
use crate::query::Resources;
use crate::retention::Retained;
use crate::stats::Stats;

/// A panic aborts the daemon, so a lock is never found poisoned.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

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
    /// Changes at a reload.
    pub(crate) settings: watch::Sender<Arc<Config>>,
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
        let commits = writing.as_ref().map(|writing| writing.committed.subscribe());
        let (idle, never) = watch::channel(());
        // Kept for good, or a follower of a read-only journal would see the channel close.
        std::mem::forget(idle);
        Arc::new(Service {
            catalog: Arc::new(Catalog::new(reader.clone())),
            resources: Resources::default(),
            retained: OnceLock::new(),
            reader,
            writing,
            commits: commits.unwrap_or(never),
            settings: watch::Sender::new(Arc::new(config)),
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

/// The way to the commit path.
#[derive(Debug)]
pub(crate) struct Writing {
    /// A fair lock, so that a flood of appends cannot starve a rotation or a vacuum.
    pub(crate) journal: Arc<tokio::sync::Mutex<Journal>>,
    pub(crate) upkeep: Upkeep,
    pub(crate) identity: Arc<Identity>,
    pub(crate) mode: WriteMode,
    pub(crate) committed: watch::Sender<()>,
    /// A copy of that part of the ledger, for readers, who never wait for the commit path.
    retained: watch::Sender<Arc<Retained>>,
    /// Held from a vacuum's first step to its last.
    pub(crate) vacuuming: tokio::sync::Mutex<()>,
    /// Tells retention that the indexes, which count towards `max_size`, may have grown.
    pub(crate) indexed: Notify,
    /// Why retention cannot keep its bounds.
    pub(crate) retention_complaint: Mutex<Option<String>>,
}

impl Writing {
    pub(crate) fn new(journal: Journal) -> Self {
        let writer = &journal.writer;
        Writing {
            upkeep: writer.upkeep().clone(),
            identity: writer.identity().clone(),
            mode: writer.mode(),
            committed: watch::Sender::new(()),
            retained: watch::Sender::new(journal.ledger.retained.clone().into()),
            vacuuming: Default::default(),
            indexed: Notify::new(),
            retention_complaint: Mutex::default(),
            journal: Arc::new(journal.into()),
        }
    }

    /// Runs `work` between two commits, on a thread that may wait for the disk. If it makes a
    /// write fail, the daemon exits.
    pub(crate) async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Journal) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Problem> {
        let mut journal = self.journal.clone().lock_owned().await;
        let (committed, retained) = (self.committed.clone(), self.retained.clone());
        let finished = tokio::task::spawn_blocking(move || {
            let result = work(&mut journal);
            if let Err(stopped) = journal.writer.upkeep().check() {
                exit_now(result.err().unwrap_or(stopped));
            }
            retained.send_replace(journal.ledger.retained.clone().into());
            committed.send_replace(());
            result.map_err(problem)
        });
        let stopping = |_| Err(Problem::new(Reason::Unavailable, "the daemon is stopping"));
        finished.await.unwrap_or_else(stopping)
    }
}

/// An error of the log, as a client is told it.
pub(crate) fn problem(error: Error) -> Problem {
    let reason = match error {
        Error::Refused(problem) => return problem,
        Error::Full => Reason::NoSpace,
        Error::Damaged(_) | Error::Missing(_) | Error::TooNew { .. } => Reason::Damaged,
        _ => Reason::Other,
    };
    Problem::new(reason, error.to_string())
}

/// Ends the daemon after a failed write, from whichever thread saw it. Nothing more is
/// acknowledged or tried again: the next start's recovery decides what was stored.
pub(crate) fn exit_now(error: Error) -> ! {
    let failure = Failure::from(error);
    failure.report();
    std::process::exit(failure.exit as i32)
}

/// What is wrong while the daemon serves.
#[derive(Debug, Default)]
pub(crate) struct Health(Mutex<BTreeMap<String, String>>);

impl Health {
    /// Makes the status unhealthy until `key` is cleared. Only a key's first report is logged.
    pub(crate) fn report(&self, key: impl Into<String>, message: impl Into<String>) {
        let message = message.into();
        if lock(&self.0).insert(key.into(), message.clone()).is_none() {
            log::error(&message);
            crate::systemd::status(&message);
        }
    }

    pub(crate) fn clear(&self, key: &str) {
        lock(&self.0).remove(key);
    }

    pub(crate) fn problems(&self) -> Vec<String> {
        lock(&self.0).values().cloned().collect()
    }
}
