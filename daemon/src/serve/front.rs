//! The front thread, from the moment that the daemon is ready until it has stopped.

use std::future::pending;
use std::os::unix::net::UnixListener;
use std::sync::Arc;
use std::time::Duration;

use inkwal_wal::raw::Entropy;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{sleep, timeout};

use super::{accept, watch};
use crate::config::Source;
use crate::failure::Failure;
use crate::intake::Intake;
use crate::service::{Service, Writing, exit_now, lock};
use crate::{background, log, systemd};

/// Runs `work` on a new runtime, and leaves behind any query that is still reading.
pub(super) fn block_on(work: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().max_blocking_threads(16).thread_name("worker").build();
    let runtime = runtime.map_err(|error| Failure::io("start", error))?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}

pub(super) fn register(listener: UnixListener) -> Result<tokio::net::UnixListener, Failure> {
    let registered =
        listener.set_nonblocking(true).and_then(|()| tokio::net::UnixListener::from_std(listener));
    registered.map_err(|error| Failure::io("listen", error))
}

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
    service: &Arc<Service>,
    writing: &Writing,
    source: Source,
    summary: &str,
) -> Result<(), Failure> {
    let Signals { mut terminate, mut interrupt, hang_up } = signals;
    let listener = register(listener)?;
    let upkeep = writing.upkeep.spawn(|error| exit_now(error))?;
    let intake = Intake::spawn(service.clone(), Entropy::from_kernel()?)
        .map_err(|error| Failure::io("start a thread", error))?;
    background::spawn(service).map_err(|error| Failure::io("start a thread", error))?;
    if let Some(period) = sd_notify::watchdog_enabled() {
        tokio::spawn(watchdog(intake.clone(), period));
    }
    systemd::ready(summary);
    tokio::select! {
        () = accept::run(listener, service, Some(&intake)) => {}
        () = reload_on(hang_up, &source, service, summary) => {}
        () = watch_files(service, writing) => {}
        () = background::watch(service, writing) => {}
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }

    systemd::stopping();
    service.stopping.cancel();
    intake.finished().await;
    // Never unlocked, so nothing is written after the clean mark.
    let mut journal = writing.journal.clone().lock_owned().await;
    let closed = tokio::task::spawn_blocking(move || {
        drop(upkeep);
        let closed = journal.writer.close().map(|()| journal.writer.view().tip.last_seq());
        std::mem::forget(journal);
        closed
    });
    let last_seq = closed.await.map_err(|error| Failure::io("stop", error))??;
    log::info(format_args!("stopped cleanly after event {last_seq}"));
    Ok(())
}

async fn watch_files(service: &Arc<Service>, writing: &Writing) {
    if let Err(error) = watch::run(service.clone(), writing.upkeep.clone()).await {
        log::warn(format_args!("cannot watch the journal's folder for deletions: {error}"));
    }
    pending().await
}

/// Tells systemd that all is well while the commit path answers, or while it is the disk that
/// keeps it from answering.
async fn watchdog(intake: Intake, period: Duration) {
    let beat = period / 4;
    loop {
        let mut ping = std::pin::pin!(intake.ping());
        while timeout(beat, &mut ping).await.is_err() {
            if systemd::is_waiting_for_disk() {
                systemd::pet_watchdog();
            }
        }
        systemd::pet_watchdog();
        sleep(beat).await;
    }
}

async fn reload_on(mut hang_up: Signal, source: &Source, service: &Service, summary: &str) {
    let at_start = service.config();
    while hang_up.recv().await.is_some() {
        systemd::reloading();
        let source = source.clone();
        let Ok(loaded) = tokio::task::spawn_blocking(move || source.load()).await else { continue };
        let complaint = match loaded {
            Ok(config) => {
                let is_partial = at_start.needs_restart_for(&config);
                service.settings.send_replace(Arc::new(config));
                is_partial.then(|| {
                    "reloaded, but the places and the way of writing change only at a restart"
                        .into()
                })
            }
            Err(failure) => {
                Some(format!("the reload failed, and the old settings stay: {}", failure.message))
            }
        };
        lock(&service.reload_complaint).clone_from(&complaint);
        match &complaint {
            Some(complaint) => log::warn(complaint),
            None => log::info("reloaded the settings"),
        }
        systemd::ready(complaint.as_deref().unwrap_or(summary));
    }
}
