//! From the command line to a gateway that listens, and on to its stop.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::Exit;
use inkwal_proto::units::show_count;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use sd_notify::NotifyState;
use socket2::Type;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::sleep;

use crate::arguments::Arguments;
use crate::config::Config;
use crate::failure::{Failure, log};
use crate::gateway::Gateway;
use crate::socket::{Address, Inherited, listen};
use crate::{http, lines, syslog};

const METRICS_INTERVAL: Duration = Duration::from_secs(1);

/// Runs the program.
pub fn main() -> ExitCode {
    if let Some(code) = inkwal_manual::write_if_asked::<Arguments>() {
        return code;
    }
    match inkwal_manual::parse::<Arguments>(|_| None).map(run) {
        Err(code) => code,
        Ok(Ok(())) => ExitCode::SUCCESS,
        Ok(Err(failure)) => {
            log(&failure.message);
            failure.exit.into()
        }
    }
}

fn run(arguments: Arguments) -> Result<(), Failure> {
    let cannot_start = |error| Failure::io("start", error);
    let inherited = Inherited::from_systemd().map_err(cannot_start)?;
    let gateway = Gateway::new(Config::load(arguments)?);
    // Each connection may need another to the daemon. Where the limit cannot rise, it stays.
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard, hard);
    }
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(cannot_start)?;
    let result = runtime.block_on(serve(&gateway, inherited));
    runtime.shutdown_background();
    result
}

async fn serve(gateway: &Arc<Gateway>, inherited: Inherited) -> Result<(), Failure> {
    let catch = |kind| signal(kind).map_err(|error| Failure::io("catch signals", error));
    let mut terminate = catch(SignalKind::terminate())?;
    let mut interrupt = catch(SignalKind::interrupt())?;
    let heeds_hang_up = !inkwal_manual::is_signal_ignored(SignalKind::hangup().as_raw_value());
    let mut hang_up = heeds_hang_up.then(|| catch(SignalKind::hangup())).transpose()?;
    start_listeners(gateway, inherited)?;
    if let Some(file) = &gateway.config.metrics_file {
        let written = gateway.metrics.to_prometheus().save(file);
        written.map_err(|error| Failure::io(format!("write {}", file.display()), error))?;
    }
    log(format_args!("taking {}", gateway.metrics.describe_listeners()));
    let _ = sd_notify::notify(&[NotifyState::Ready]);

    let stopped = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
            Some(()) = async { hang_up.as_mut()?.recv().await } => {}
        }
        let _ = sd_notify::notify(&[NotifyState::Stopping]);
        gateway.stopping.cancel();
        gateway.tasks.close();
        tokio::select! {
            () = gateway.tasks.wait() => {}
            () = sleep(gateway.config.stop_timeout) => {}
            _ = interrupt.recv() => {}
        }
    };
    tokio::select! {
        () = stopped => {}
        () = keep_metrics(gateway) => {}
    }
    if let Some(file) = &gateway.config.metrics_file {
        let _ = gateway.metrics.to_prometheus().save(file);
    }
    match gateway.metrics.waiting() {
        0 if gateway.tasks.is_empty() => Ok(()),
        0 => Err(Failure {
            exit: Exit::Unavailable,
            message: "stopped in the middle of a line or a request, which is lost".to_owned(),
        }),
        count => Err(Failure {
            exit: Exit::Unavailable,
            message: format!(
                "stopped before the daemon had acknowledged {}, which may be lost",
                show_count(count, "message")
            ),
        }),
    }
}

/// No listener reads anything until all have been opened, since no task runs before an `await`.
fn start_listeners(gateway: &Arc<Gateway>, mut inherited: Inherited) -> Result<(), Failure> {
    let (config, failed) = (&gateway.config, |error| Failure::io("listen", error));
    for one in &config.syslog {
        let listening =
            listen(Address::Unix(one.listen.clone()), Type::DGRAM, one.mode, &mut inherited)?;
        syslog::start(gateway, listening, &one.stream).map_err(failed)?;
    }
    for one in &config.lines {
        let listening =
            listen(Address::Unix(one.listen.clone()), Type::STREAM, one.mode, &mut inherited)?;
        lines::start(gateway, listening, &one.stream).map_err(failed)?;
    }
    for one in &config.http {
        http::start(gateway, one, &mut inherited)?;
    }
    match inherited.unclaimed() {
        None => Ok(()),
        Some(address) => Err(Failure::configuration(format!(
            "systemd listens on {address}, but no listener of that kind is configured there. \
             Add one, or take it out of the socket unit."
        ))),
    }
}

/// Never returns. Rewrites the metrics' file when they have changed.
async fn keep_metrics(gateway: &Gateway) {
    let Some(file) = &gateway.config.metrics_file else { return std::future::pending().await };
    let (mut written, mut has_complained) = (Vec::new(), false);
    loop {
        sleep(METRICS_INTERVAL).await;
        let (page, path) = (gateway.metrics.to_prometheus(), file.clone());
        if page.lines == written {
            continue;
        }
        match tokio::task::spawn_blocking(move || page.save(&path).map(|()| page.lines)).await {
            Ok(Ok(lines)) => (written, has_complained) = (lines, false),
            Ok(Err(error)) if !std::mem::replace(&mut has_complained, true) => {
                log(format_args!("cannot write {}: {error}", file.display()));
            }
            _ => {}
        }
    }
}
