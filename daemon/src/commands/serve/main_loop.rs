//! The main thread, from the moment that the daemon is ready until it has stopped.

use std::sync::Arc;
use std::time::Duration;

use inkwal_wal::raw::{Entropy, lock};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};

use crate::commands::accept;
use crate::committer::Committer;
use crate::config::{Config, Source};
use crate::ingest::Ingest;
use crate::maintenance;
use crate::net::Listener;
use crate::os::{Failure, exit_now, logging, systemd};
use crate::state::Daemon;

/// The shortest and the longest pause between two look-ups of an unknown name.
const LOOK_UP_PAUSES: [Duration; 2] = [Duration::from_secs(1), Duration::from_secs(30)];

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
    listener: Listener,
    signals: Signals,
    daemon: &Arc<Daemon>,
    committer: &Committer,
    source: Source,
    summary: &str,
) -> Result<(), Failure> {
    let Signals { mut terminate, mut interrupt, hang_up } = signals;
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
        () = look_up_unknown_names(daemon) => {}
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
        let recorded = journal.record_last_step();
        drop(background);
        let closed = recorded.and_then(|()| journal.writer.close());
        let closed = closed.map(|()| journal.writer.view().tip.last_seq());
        std::mem::forget(journal);
        closed
    });
    let last_seq = closed.await.map_err(|error| Failure::io("stop", error))??;
    logging::info(format_args!("stopped cleanly after event {last_seq}"));
    logging::flush();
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

/// Never returns. A directory service may come up after the daemon, so the users and groups that
/// were not found are looked up again, at ever longer intervals.
async fn look_up_unknown_names(daemon: &Daemon) {
    let (mut settings, mut pause) = (daemon.settings.subscribe(), LOOK_UP_PAUSES[0]);
    while settings.wait_for(|config| !config.unknown_names.is_empty()).await.is_ok() {
        sleep(pause).await;
        pause = LOOK_UP_PAUSES[1].min(2 * pause);
        let before = daemon.config();
        let copy = Config::clone(&before);
        let Ok(after) = tokio::task::spawn_blocking(|| copy.resolved()).await else { continue };
        // A reload during the look-up has brought newer settings, which must stay.
        if after != *before && Arc::ptr_eq(&before, &daemon.config()) {
            logging::info(
                "found users or groups that were unknown before; their entries now apply",
            );
            daemon.apply(after);
        }
    }
}

async fn reload_on(mut hang_up: Signal, source: &Source, daemon: &Daemon, summary: &str) {
    let at_start = daemon.config();
    while hang_up.recv().await.is_some() {
        systemd::reloading();
        let source = source.clone();
        let loaded = tokio::task::spawn_blocking(move || source.load().map(Config::resolved));
        let Ok(loaded) = loaded.await else { continue };
        let complaint = match loaded {
            Ok(config) => {
                let is_partial = at_start.needs_restart_for(&config);
                config.warnings().for_each(logging::warn);
                daemon.apply(config);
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
