//! Reading, which is what `inkwal` does without a subcommand.

mod args;
mod bookmark;
mod directory;
mod format;
mod listings;
mod output;
mod proof;
mod selection;
mod show;
mod time;

pub(crate) use args::Args;
pub(crate) use proof::{Prove, Verify};
