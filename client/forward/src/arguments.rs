//! The command line. Each setting also has a variable, for a unit's `EnvironmentFile`.

use std::path::PathBuf;
use std::time::Duration;

use inkwal::{Cursor, JournalId};
use inkwal_proto::units::parse_span;

use crate::names::parse_prefix;

const EXIT_CODES: &str = "\
Exit codes:
  0   caught up (with --once), or stopped by a signal
  2   wrong usage
  65  the journal is damaged, or no longer holds the history that was forwarded
  66  retention took events before they were forwarded, or NATS holds no checkpoint
  69  the daemon or NATS was out of reach for --timeout
  77  the daemon or NATS does not permit it
  78  a file, a URL or a setting of the stream cannot be used";

/// Forwards an inkwal journal to NATS JetStream, each event once and in order
///
/// Each journal has a JetStream stream of its own. An event goes to the subject
/// PREFIX.JOURNAL.STREAM as the JSON that `inkwal -o json` prints, and signed checkpoints go to
/// PREFIX.JOURNAL._checkpoint. The forwarder outlasts any outage of the daemon or of NATS.
#[derive(Debug, clap::Parser)]
#[command(name = "inkwal-forward", version, after_long_help = EXIT_CODES)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Option<Command>,
    #[command(flatten)]
    pub(crate) settings: Settings,
    #[command(flatten)]
    pub(crate) endpoints: Endpoints,
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Print a journal's newest checkpoint in NATS, for `inkwald verify --checkpoint`
    Checkpoint(CheckpointRequest),
}

#[derive(Debug, clap::Args)]
pub(crate) struct CheckpointRequest {
    /// The journal's id [default: the local daemon's, else the only one in NATS]
    #[arg(long, value_name = "ID")]
    pub(crate) journal: Option<JournalId>,
    #[command(flatten)]
    pub(crate) endpoints: Endpoints,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Settings {
    /// Exit once all that the journal holds now, and a checkpoint of it, is in NATS
    #[arg(long)]
    pub(crate) once: bool,

    /// How many servers keep the JetStream stream, if it has yet to be made
    #[arg(long, env = "INKWAL_FORWARD_REPLICAS", value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=5))]
    pub(crate) replicas: u8,

    /// The name that `inkwal status` shows it under. Each destination needs its own
    #[arg(long, env = "INKWAL_FORWARD_CONSUMER", value_name = "NAME", default_value = "forward")]
    pub(crate) consumer: String,

    /// How often to send a checkpoint and save the position, while events arrive
    #[arg(long, env = "INKWAL_FORWARD_CHECKPOINT_INTERVAL", value_name = "TIME")]
    #[arg(default_value = "5s", value_parser = parse_positive_time)]
    pub(crate) checkpoint_interval: Duration,

    /// How long retention keeps a forwarded event, in case NATS loses it in a crash
    #[arg(long, env = "INKWAL_FORWARD_MARGIN", value_name = "TIME")]
    #[arg(default_value = "10min", value_parser = parse_time)]
    pub(crate) margin: Duration,

    /// Go on although retention or a repair took the event at this cursor, as an error named it
    #[arg(long, env = "INKWAL_FORWARD_ACCEPT_LOSS", value_name = "CURSOR")]
    pub(crate) accept_loss: Option<Cursor>,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Connections")]
pub(crate) struct Endpoints {
    /// The NATS servers, such as nats://a:4222,nats://b:4222. With tls:// it insists on TLS
    #[arg(long, env = "INKWAL_FORWARD_URL", hide_env_values = true)]
    #[arg(required = true, value_delimiter = ',')]
    pub(crate) url: Vec<String>,

    /// The daemon's socket [default: $INKWAL_SOCKET, else /run/inkwal/socket, else the user's]
    #[arg(long, value_name = "PATH")]
    pub(crate) socket: Option<PathBuf>,

    /// What every subject starts with
    #[arg(long, env = "INKWAL_FORWARD_SUBJECT_PREFIX", value_name = "PREFIX")]
    #[arg(default_value = "inkwal", value_parser = parse_prefix)]
    pub(crate) subject_prefix: String,

    /// How long --once and `checkpoint` keep trying without getting anywhere
    #[arg(long, env = "INKWAL_FORWARD_TIMEOUT", value_name = "TIME")]
    #[arg(default_value = "30s", value_parser = parse_positive_time)]
    pub(crate) timeout: Duration,

    /// A .creds file, with a user's JWT and key
    #[arg(long, env = "INKWAL_FORWARD_CREDENTIALS", value_name = "FILE")]
    pub(crate) credentials: Option<PathBuf>,

    /// The NATS user to log in as
    #[arg(long, env = "INKWAL_FORWARD_USER", value_name = "NAME", requires = "password_file")]
    pub(crate) user: Option<String>,

    /// A file with that user's password
    #[arg(long, env = "INKWAL_FORWARD_PASSWORD_FILE", value_name = "FILE", requires = "user")]
    pub(crate) password_file: Option<PathBuf>,

    /// A file with a token to log in with
    #[arg(long, env = "INKWAL_FORWARD_TOKEN_FILE", value_name = "FILE")]
    pub(crate) token_file: Option<PathBuf>,

    /// Insist on TLS, and trust these certificates (PEM) instead of the system's
    #[arg(long, env = "INKWAL_FORWARD_TLS_CA", value_name = "FILE")]
    pub(crate) tls_ca: Option<PathBuf>,

    /// Insist on TLS, and show this certificate (PEM)
    #[arg(long, env = "INKWAL_FORWARD_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    pub(crate) tls_cert: Option<PathBuf>,

    /// That certificate's private key (PEM)
    #[arg(long, env = "INKWAL_FORWARD_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    pub(crate) tls_key: Option<PathBuf>,
}

fn parse_time(text: &str) -> Result<Duration, String> {
    // The bound keeps it safe to add to an `Instant`.
    Some(parse_span(text)?).filter(|time| time.as_secs() < 1 << 30).ok_or("it is too long".into())
}

fn parse_positive_time(text: &str) -> Result<Duration, String> {
    Some(parse_time(text)?).filter(|time| !time.is_zero()).ok_or("it must be more than 0".into())
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[test]
    fn times_are_written_as_for_the_other_commands() {
        let margin = |text| {
            let parsed = Arguments::try_parse_from(["", "--url=nats://a", "--margin", text]);
            parsed.ok().map(|parsed| parsed.settings.margin.as_millis())
        };
        let expected = [Some(500), Some(600_000), Some(0), None, None];
        assert_eq!(["0.5", "10min", "0", "soon", "1000y"].map(margin), expected);
    }
}
