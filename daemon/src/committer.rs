//! The one writer, and how the threads take turns at it.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex};

use inkwal_proto::{Problem, Reason};
use inkwal_wal::raw::{BackgroundWriter, Identity};
use inkwal_wal::{Error, WriteMode};
use tokio::sync::{Notify, Semaphore, watch};

use crate::clock::Clock;
use crate::journal::{Journal, Retained};
use crate::os::{exit_now, problem};
use crate::shares::{Turns, Usage};

/// What only a daemon that writes has.
#[derive(Debug)]
pub(crate) struct Committer {
    /// A fair lock, so that a flood of appends cannot starve a rotation or a vacuum.
    pub(crate) journal: Arc<tokio::sync::Mutex<Journal>>,
    /// Each user has one acknowledgement at a time waiting for that lock.
    pub(crate) turns: Turns,
    pub(crate) usage: Arc<Usage>,
    pub(crate) background: BackgroundWriter,
    pub(crate) identity: Arc<Identity>,
    pub(crate) mode: WriteMode,
    pub(crate) committed: watch::Sender<()>,
    /// A copy of that part of the state, for readers, who never wait for the commit path.
    pub(crate) retained: watch::Sender<Arc<Retained>>,
    /// Held from a vacuum's first step to its last.
    pub(crate) vacuuming: tokio::sync::Mutex<()>,
    /// Tells retention that the indexes, which count towards `max_size`, may have grown.
    pub(crate) indexed: Notify,
    pub(crate) rewrites: Rewrites,
    /// Why retention cannot keep its bounds.
    pub(crate) retention_complaint: Mutex<Option<String>>,
}

/// What those who rewrite sealed segments share.
#[derive(Debug, Default)]
pub(crate) struct Rewrites {
    /// Held while a segment is rewritten, so that only one is at a time.
    pub(crate) turn: tokio::sync::Mutex<()>,
    pub(crate) healed_total: AtomicU64,
    /// What compression would save, if the journal has format 1 and the setting is absent.
    pub(crate) likely_saving_bytes: AtomicU64,
}

impl Committer {
    pub(crate) fn new(journal: Journal) -> Self {
        let writer = &journal.writer;
        Committer {
            turns: Turns::default(),
            usage: journal.usage.clone(),
            background: writer.background().clone(),
            identity: writer.identity().clone(),
            mode: writer.mode(),
            committed: watch::Sender::new(()),
            retained: watch::Sender::new(journal.state.retained.clone().into()),
            vacuuming: Default::default(),
            indexed: Notify::new(),
            rewrites: Rewrites::default(),
            retention_complaint: Mutex::default(),
            journal: Arc::new(journal.into()),
        }
    }

    /// The wall clock's history up to now.
    pub(crate) async fn clock(&self) -> Clock {
        self.journal.lock().await.read_clock().clone()
    }

    /// Signs the log as it is now. That waits for the disk, but never for the commit path.
    pub(crate) async fn checkpoint(&self) -> Result<String, Problem> {
        /// A disk that hangs is left with one of our threads, however often we are asked.
        static SIGNING: Semaphore = Semaphore::const_new(1);
        let turn = SIGNING.acquire().await;
        let background = self.background.clone();
        let signed = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            background.checkpoint()
        });
        match signed.await {
            Ok(Ok(text)) => Ok(text),
            Ok(Err(Error::Full)) => Err(problem(Error::Full)),
            Ok(Err(Error::Stopped(_))) | Err(_) => {
                Err(Problem::new(Reason::Unavailable, "the daemon is stopping"))
            }
            Ok(Err(failed_write)) => exit_now(failed_write),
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
            if let Err(stopped) = journal.writer.background().check() {
                exit_now(result.err().unwrap_or(stopped));
            }
            retained.send_replace(journal.state.retained.clone().into());
            committed.send_replace(());
            result.map_err(problem)
        });
        let stopping = |_| Err(Problem::new(Reason::Unavailable, "the daemon is stopping"));
        finished.await.unwrap_or_else(stopping)
    }
}
