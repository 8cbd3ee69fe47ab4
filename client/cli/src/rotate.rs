//! `inkwal rotate`.

use crate::connect::Connect;
use crate::failure::{Failure, Result};

/// Seal the segment being written and start another
#[derive(Debug, clap::Args)]
pub(crate) struct Args {}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        connect.client()?.rotate().map_err(Failure::change)
    }
}
