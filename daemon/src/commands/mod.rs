//! The subcommands of `inkwald`. They wire the other modules together.

mod accept;
mod backup;
mod cli;
mod dispatch;
mod init;
mod offline;
mod progress;
mod read_only;
mod repair;
mod restore;
mod runtime;
mod serve;
mod verify;

pub(crate) use cli::Cli;
#[cfg(test)]
pub(crate) use dispatch::Dispatcher;
pub(crate) use read_only::ReadOnly;
