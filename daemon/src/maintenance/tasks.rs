//! Starts each kind of maintenance: on a thread of its own, or as a task of the main thread.

use std::future::pending;
use std::sync::Arc;
use std::{io, thread};

use super::{bounds, compact, deletions, indexing, scrub};
use crate::committer::Committer;
use crate::os::{logging, lower_priority};
use crate::state::Daemon;

const NICENESS: i32 = 10;

/// Starts the threads that index and scrub. They end with the process.
pub(crate) fn spawn_threads(daemon: &Arc<Daemon>) -> io::Result<()> {
    for (name, work) in [("index", indexing::run as fn(&Daemon)), ("scrub", scrub::run)] {
        let daemon = daemon.clone();
        thread::Builder::new().name(name.to_owned()).spawn(move || {
            lower_priority(NICENESS);
            work(&daemon);
        })?;
    }
    Ok(())
}

/// Never returns. Runs the maintenance that only waits for a timer or a notification.
pub(crate) async fn run_tasks(daemon: &Arc<Daemon>, committer: &Committer) {
    tokio::join!(
        indexing::wake_indexer(daemon),
        bounds::run(daemon, committer),
        compact::run(daemon, committer),
        watch_files(daemon, committer),
    );
}

async fn watch_files(daemon: &Arc<Daemon>, committer: &Committer) {
    if let Err(error) = deletions::run(daemon.clone(), committer.background.clone()).await {
        logging::warn(format_args!("cannot watch the journal's folder for deletions: {error}"));
    }
    pending().await
}
