//! The `inkwal` command. Each subcommand is a module with its own `Args` and `run`.

mod advice;
mod append;
mod batch;
mod bench;
mod checkpoint;
mod cli;
mod compact;
mod connect;
mod documents;
mod failure;
mod forget;
mod jobs;
mod labels;
mod polling;
mod priority;
mod read;
mod replay;
mod rotate;
mod run;
mod status;
mod terminal;
mod vacuum;
mod zone;

use std::process::ExitCode;

use inkwal_proto::units;

fn main() -> ExitCode {
    if let Some(code) = inkwal_manual::write_if_asked::<cli::Cli>() {
        return code;
    }
    let cli = match inkwal_manual::parse::<cli::Cli>(advice::advise) {
        Ok(cli) => cli,
        Err(code) => return code,
    };
    match cli.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            failure.message().into_iter().for_each(terminal::warn);
            ExitCode::from(failure.code())
        }
    }
}
