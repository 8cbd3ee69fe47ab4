//! The work that nobody waits for: indexing, retention and the scrub. None wakes while idle.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use inkwal_wal::Error;
use tokio::time::sleep;

use crate::index::Indexer;
use crate::service::{Service, Writing};
use crate::{log, retention, scrub};

/// A busy log is looked at no more often than this.
const INTERVAL: Duration = Duration::from_millis(100);
const NICENESS: i32 = 10;

/// Makes the calling thread step back for producers, unless a sandbox forbids that.
pub(crate) fn lower_priority(niceness: i32) {
    let _ = rustix::process::nice(niceness);
}

/// Starts the threads that index and scrub. They end with the process.
pub(crate) fn spawn(service: &Arc<Service>) -> io::Result<()> {
    for (name, work) in [("index", index as fn(&Service)), ("scrub", scrub::run)] {
        let service = service.clone();
        thread::Builder::new().name(name.to_owned()).spawn(move || {
            lower_priority(NICENESS);
            work(&service);
        })?;
    }
    Ok(())
}

fn index(service: &Service) {
    let (mut indexer, mut has_complained) = (Indexer::new(service.catalog.clone()), false);
    loop {
        for (segment, error) in indexer.catch_up() {
            match error {
                Error::Damaged(_) | Error::Missing(_) => drop(service.fault(&segment, error)),
                Error::Full => {}
                _ if std::mem::replace(&mut has_complained, true) => {}
                _ => log::warn(format_args!("queries will be slower without an index: {error}")),
            }
        }
        service.writing.iter().for_each(|writing| writing.indexed.notify_one());
        thread::park();
    }
}

/// Never returns. Wakes the indexer when the log has grown enough, and keeps retention's bounds.
pub(crate) async fn watch(service: &Arc<Service>, writing: &Writing) {
    tokio::join!(wake_indexer(service), retain(service, writing));
}

async fn wake_indexer(service: &Service) {
    let (mut commits, mut segment) = (service.commits.clone(), service.reader.view().tip.segment);
    while commits.changed().await.is_ok() {
        sleep(INTERVAL).await;
        commits.mark_unchanged();
        let view = service.reader.view();
        let has_rotated = std::mem::replace(&mut segment, view.tip.segment) != segment;
        if has_rotated || service.catalog.is_index_due(&view, &view.active()) {
            service.catalog.wake_indexer();
        }
    }
}

async fn retain(service: &Arc<Service>, writing: &Writing) {
    let (mut commits, mut settings) = (service.commits.clone(), service.settings.subscribe());
    loop {
        let seen = service.reader.view().tip;
        let config = settings.borrow_and_update().clone();
        let is_bounded = config.max_size.is_some() || config.max_age.is_some();
        let wait = retention::keep_bounds(service, writing).await;
        let timer = async {
            match wait {
                Some(wait) => sleep(wait).await,
                None => pending().await,
            }
        };
        // A look that changes nothing signals a commit all the same.
        let grown = commits.wait_for(|()| service.reader.view().tip != seen);
        tokio::select! {
            _ = async { grown.await.is_ok() }, if is_bounded => sleep(INTERVAL).await,
            () = writing.indexed.notified(), if is_bounded => {}
            _ = settings.changed() => {}
            () = timer => {}
        }
    }
}
