//! `inkwal forget`.

use crate::connect::Connect;
use crate::failure::{Failure, Result};
use crate::replay::parse_uid;

const EXAMPLES: &str = "\
Examples:
  # Remove your own consumer
  inkwal forget mailer

  # Make the next 'inkwal append --source shop' start its file anew
  inkwal forget --source shop

  # Remove another user's consumer
  sudo inkwal forget --uid 1001 mailer";

/// Remove a named consumer, so that retention no longer waits for it
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {
    /// Its name, as 'inkwal status' lists it
    consumer: String,

    /// Remove the position of the followed file with this name instead
    #[arg(long)]
    source: bool,

    /// The user that it belongs to, if that is not you; for root and the daemon's user
    #[arg(long, value_parser = parse_uid)]
    uid: Option<u32>,
}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let client = connect.client()?;
        let forgotten = match self.uid {
            uid if self.source => client.forget_source(&self.consumer, uid),
            Some(uid) => client.forget_for(&self.consumer, uid),
            None => client.forget(&self.consumer),
        };
        forgotten.map_err(Failure::change)
    }
}
