//! `inkwal rotate`.

use crate::connect::Connect;
use crate::failure::{Failure, Result};

const EXAMPLES: &str = "\
Examples:
  # Seal the segment being written, so that a vacuum can drop it too
  sudo inkwal rotate
  sudo inkwal vacuum --time 90d";

/// Seal the segment being written and start another
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        connect.client()?.rotate().map_err(Failure::change)
    }
}
