//! `inkwal-forward`: ships a journal to NATS JetStream, each event once and in order.
//!
//! The server's last message is the record of what has arrived. A [`session`] starts from it, and
//! whatever goes wrong ends the session, so that the next one looks again. Each session also makes
//! sure that the stream has no new [`holes`].

mod api;
mod arguments;
mod check;
mod checkpoint;
mod connect;
mod consumer;
mod failure;
mod forward;
mod forwarder;
mod help;
mod holes;
mod info;
mod link;
mod margin;
mod message;
mod metrics;
mod names;
mod parts;
mod pump;
mod remote;
mod resume;
mod selection;
mod session;
mod source;
mod span;
mod witness;

use std::process::ExitCode;

use crate::arguments::{Arguments, Command};
use crate::failure::{Because, Exit, Failure, Result};

fn main() -> ExitCode {
    if let Some(code) = inkwal_manual::write_if_asked::<Arguments>() {
        return code;
    }
    match inkwal_manual::parse::<Arguments>(|_| None) {
        Ok(arguments) => run(&arguments).map_or_else(Failure::report, |()| ExitCode::SUCCESS),
        Err(code) => code,
    }
}

fn run(arguments: &Arguments) -> Result {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let runtime = runtime.map_err(|error| Exit::Other.because(format!("cannot start: {error}")))?;
    let result = runtime.block_on(async {
        match &arguments.command {
            Some(Command::Check(request)) => check::run(request).await,
            Some(Command::Checkpoint(request)) => checkpoint::print(request).await,
            None => forward::run(&arguments.endpoints, &arguments.settings).await,
        }
    });
    // A name lookup that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}
