//! The main thread, from the moment that the daemon is ready until it has stopped.

use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::Duration;

use inkwal_wal::raw::{Entropy, lock};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};

use crate::commands::accept;
use crate::committer::Committer;
use crate::config::Source;
use crate::ingest::Ingest;
use crate::os::{Failure, exit_now, logging, systemd};
use crate::state::Daemon;
use crate::{maintenance, net};

/// Made before the socket appears, so that nobody who sees it can send a signal too early.
pub(super) struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hang_up: Signal,
}

impl Signals {
    pub(super) fn new() -> Result<Self, Failure> {
        let catch = |kind| signal(kind).map_err(|error| Failure::io("catch signals", error));
        Ok(Signals {
            terminate: catch(SignalKind::terminate())?,
            interrupt: catch(SignalKind::interrupt())?,
            hang_up: catch(SignalKind::hangup())?,
        })
    }
}

/// Serves until a signal says to stop, then finishes what was accepted and marks the stop as clean.
pub(super) async fn run(
    listener: UnixListener,
    signals: Signals,
    daemon: &Arc<Daemon>,
    committer: &Committer,
    source: Source,
    summary: &str,
) -> Result<(), Failure> {
    let Signals { mut terminate, mut interrupt, hang_up } = signals;
    let listener = net::listener::register(listener)?;
    let background = committer.background.spawn(|error| exit_now(error))?;
    let ingest = Ingest::spawn(daemon.clone(), Entropy::from_kernel()?)
        .map_err(|error| Failure::io("start a thread", error))?;
    maintenance::spawn_threads(daemon).map_err(|error| Failure::io("start a thread", error))?;
    if let Some(period) = sd_notify::watchdog_enabled() {
        tokio::spawn(watchdog(ingest.clone(), period));
    }
    systemd::ready(summary);
    tokio::select! {
        () = accept::run(listener, daemon, Some(&ingest)) => {}
        () = reload_on(hang_up, &source, daemon, summary) => {}
        () = maintenance::run_tasks(daemon, committer) => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }

    systemd::stopping();
    daemon.stopping.cancel();
    ingest.finished().await;
    // Never unlocked, so nothing is written after the clean mark.
    let mut journal = committer.journal.clone().lock_owned().await;
    let closed = tokio::task::spawn_blocking(move || {
        drop(background);
        let closed = journal.writer.close().map(|()| journal.writer.view().tip.last_seq());
        std::mem::forget(journal);
        closed
    });
    let last_seq = closed.await.map_err(|error| Failure::io("stop", error))??;
    logging::info(format_args!("stopped cleanly after event {last_seq}"));
    Ok(())
}

/// Tells systemd that all is well while the commit path answers, or while it is the disk that
/// keeps it from answering.
async fn watchdog(ingest: Ingest, period: Duration) {
    let beat = period / 4;
    loop {
        let mut ping = std::pin::pin!(ingest.ping());
        while timeout(beat, &mut ping).await.is_err() {
            if systemd::is_waiting_for_disk() {
                systemd::pet_watchdog();
            }
        }
        systemd::pet_watchdog();
        sleep(beat).await;
    }
}

async fn reload_on(mut hang_up: Signal, source: &Source, daemon: &Daemon, summary: &str) {
    let at_start = daemon.config();
    while hang_up.recv().await.is_some() {
        systemd::reloading();
        let source = source.clone();
        let Ok(loaded) = tokio::task::spawn_blocking(move || source.load()).await else { continue };
        let complaint = match loaded {
            Ok(config) => {
                let is_partial = at_start.needs_restart_for(&config);
                daemon.settings.send_replace(Arc::new(config));
                is_partial.then(|| {
                    "reloaded, but the places and the way of writing change only at a restart"
                        .into()
                })
            }
            Err(failure) => {
                Some(format!("the reload failed, and the old settings stay: {}", failure.message))
            }
        };
        lock(&daemon.reload_complaint).clone_from(&complaint);
        match &complaint {
            Some(complaint) => logging::warn(complaint),
            None => logging::info("reloaded the settings"),
        }
        systemd::ready(complaint.as_deref().unwrap_or(summary));
    }
}
