//! Keeps the indexes up with the log.

use std::thread;
use std::time::Duration;

use inkwal_wal::Error;
use tokio::time::sleep;

use crate::index::Indexer;
use crate::os::logging;
use crate::state::Daemon;

/// A busy log is looked at no more often than this.
const INTERVAL: Duration = Duration::from_millis(100);

/// The index thread's work. It parks whenever it has caught up.
pub(super) fn run(daemon: &Daemon) {
    let (mut indexer, mut has_complained) = (Indexer::new(daemon.catalog.clone()), false);
    loop {
        for (segment, error) in indexer.catch_up() {
            match error {
                Error::Damaged(_) | Error::Missing(_) => drop(daemon.fault(&segment, error)),
                Error::Full => {}
                _ if std::mem::replace(&mut has_complained, true) => {}
                _ => {
                    logging::warn(format_args!("queries will be slower without an index: {error}"))
                }
            }
        }
        daemon.committer.iter().for_each(|committer| committer.indexed.notify_one());
        thread::park();
    }
}

/// Never returns. Wakes the index thread when the log has grown enough.
pub(super) async fn wake_indexer(daemon: &Daemon) {
    let (mut commits, mut segment) = (daemon.commits.clone(), daemon.reader.view().tip.segment);
    while commits.changed().await.is_ok() {
        sleep(INTERVAL).await;
        commits.mark_unchanged();
        let view = daemon.reader.view();
        let has_rotated = std::mem::replace(&mut segment, view.tip.segment) != segment;
        if has_rotated || daemon.catalog.is_index_due(&view, &view.active()) {
            daemon.catalog.wake_indexer();
        }
    }
}
