//! `inkwal status`.

mod json;
mod prometheus;
mod text;

use crate::connect::Connect;
use crate::failure::{Exit, Failure, Result};
use crate::terminal;

const EXAMPLES: &str = "\
Examples:
  # Check that the daemon is healthy
  inkwal status

  # Get the public key, for an auditor
  inkwal status -o json | jq -r .public_key

  # Write metrics for node_exporter's text-file collector
  inkwal status -o prometheus > inkwal.prom";

/// Show the daemon's health, the journal's size, and its streams and consumers
///
/// It exits 1 if the daemon is unhealthy, and 69 if none answers.
#[derive(Debug, clap::Args)]
#[command(after_long_help = EXAMPLES)]
pub(crate) struct Args {
    /// How to show it
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
}

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// For people
    Text,
    /// One JSON object
    Json,
    /// For node_exporter's text-file collector
    Prometheus,
}

impl Args {
    pub(crate) fn run(self, connect: &Connect) -> Result {
        let status = connect.client().and_then(|client| Ok(client.status()?));
        // How healthy the daemon is decides the exit status, even if nobody reads the rest.
        let printed = terminal::print(match (&status, self.output) {
            (Ok(status), Format::Text) => text::render(status),
            (Ok(status), Format::Json) => json::render(status),
            (status, Format::Prometheus) => prometheus::render(status.as_ref().ok()),
            (Err(_), _) => String::new(),
        });
        match &status?.problems[..] {
            [] => printed,
            _ if self.output == Format::Text => Err(Failure::silent(Exit::Other)),
            problems => Err(Failure::new(Exit::Other, problems.join("\n")).context("unhealthy")),
        }
    }
}
