//! The way to the commit path.

use std::sync::{Arc, Mutex};

use inkwal_proto::{Problem, Reason};
use inkwal_wal::raw::{Identity, Upkeep};
use inkwal_wal::{Error, WriteMode};
use tokio::sync::{Notify, watch};

use super::{exit_now, problem};
use crate::commit::Journal;
use crate::retention::Retained;

/// What only a daemon that writes has.
#[derive(Debug)]
pub(crate) struct Writing {
    /// A fair lock, so that a flood of appends cannot starve a rotation or a vacuum.
    pub(crate) journal: Arc<tokio::sync::Mutex<Journal>>,
    pub(crate) upkeep: Upkeep,
    pub(crate) identity: Arc<Identity>,
    pub(crate) mode: WriteMode,
    pub(crate) committed: watch::Sender<()>,
    /// A copy of that part of the ledger, for readers, who never wait for the commit path.
    pub(super) retained: watch::Sender<Arc<Retained>>,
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
