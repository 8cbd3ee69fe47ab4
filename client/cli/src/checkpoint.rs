//! `inkwal checkpoint`.

use crate::connect::Connect;
use crate::failure::Result;
use crate::terminal;

const EXAMPLES: &str = "\
Examples:
  # Take a checkpoint, to keep on another machine
  inkwal checkpoint > monday.checkpoint

  # Later, check that the events before it have not changed
  sudo inkwald verify --checkpoint monday.checkpoint";

/// Print a signed checkpoint of the journal's history so far
///
/// Keep it on another machine. From then on, 'inkwald verify --checkpoint' shows any change to the
/// events before it, even one by root.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        terminal::print(connect.client()?.checkpoint()?)
    }
}
