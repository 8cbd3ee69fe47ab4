//! Reading, which is what `inkwal` does without a subcommand.

mod args;
mod bookmark;
mod command;
mod consistency;
mod cursor_file;
mod directory;
mod erase;
mod format;
mod hints;
mod listings;
mod output;
mod pager;
mod proof;
mod selection;
mod show;
mod stats;
mod time;
mod witness;

pub(crate) use args::Args;
pub(crate) use erase::Erase;
pub(crate) use proof::{Prove, Verify};
pub(crate) use stats::Stats;
