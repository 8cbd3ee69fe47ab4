//! The command line. Each setting also has a variable, for a unit's `EnvironmentFile`.

use std::path::PathBuf;
use std::time::Duration;

use inkwal::{Cursor, JournalId};
use inkwal_proto::units::parse_span;

use crate::names::parse_prefix;

const MORE_HELP: &str = "Run it with --help for every flag, and for examples.";

const FORWARD_HELP: &str = "\
Exit codes:
  0   caught up (with --once), or stopped by a signal
  2   wrong usage
  65  the journal is damaged, or no longer holds the history that was forwarded
  66  retention took events before they were forwarded, or NATS holds no checkpoint
  69  the daemon or NATS was out of reach for --timeout
  77  the daemon or NATS does not permit it
  78  a file, a URL or a setting of the stream cannot be used

Examples:
  Forward events as they arrive, to a cluster that keeps three copies:
    inkwal-forward --url nats://nats1:4222,nats://nats2:4222 --replicas 3
  Send what the journal holds now, and exit:
    inkwal-forward --url nats://nats1:4222 --once
  Log in with a .creds file, over TLS:
    inkwal-forward --url tls://nats1:4222 --credentials /etc/inkwal/nats.creds";

const CHECKPOINT_HELP: &str = "\
Examples:
  Check this machine's journal against the newest checkpoint in NATS:
    inkwal-forward checkpoint --url nats://nats1:4222 > checkpoint
    inkwald verify --checkpoint checkpoint
  Fetch the checkpoint of another machine's journal:
    inkwal-forward checkpoint --url nats://nats1:4222 --journal JOURNAL";

/// Forwards an inkwal journal to NATS JetStream, each event once and in order
///
/// Each journal has a JetStream stream of its own. An event goes to the subject
/// PREFIX.JOURNAL.STREAM as the JSON that `inkwal -o json` prints, and signed checkpoints go to
/// PREFIX.JOURNAL._checkpoint. The forwarder outlasts any outage of the daemon or of NATS.
#[derive(Debug, clap::Parser)]
#[command(name = "inkwal-forward", version, after_help = MORE_HELP, after_long_help = FORWARD_HELP)]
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
    #[command(after_help = MORE_HELP, after_long_help = CHECKPOINT_HELP)]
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
    #[arg(hide_short_help = true)]
    pub(crate) replicas: u8,

    /// The name that `inkwal status` shows it under. Each destination needs its own
    #[arg(long, env = "INKWAL_FORWARD_CONSUMER", value_name = "NAME", default_value = "forward")]
    #[arg(hide_short_help = true)]
    pub(crate) consumer: String,

    /// How often to send a checkpoint and save the position, while events arrive
    #[arg(long, env = "INKWAL_FORWARD_CHECKPOINT_INTERVAL", value_name = "TIME")]
    #[arg(default_value = "5s", value_parser = parse_positive_time)]
    #[arg(hide_short_help = true)]
    pub(crate) checkpoint_interval: Duration,

    /// How long retention keeps a forwarded event, in case NATS loses it in a crash
    #[arg(long, env = "INKWAL_FORWARD_MARGIN", value_name = "TIME")]
    #[arg(default_value = "10min", value_parser = parse_time)]
    #[arg(hide_short_help = true)]
    pub(crate) margin: Duration,

    /// Go on although retention or a repair took the event at this cursor, as an error named it
    #[arg(long, env = "INKWAL_FORWARD_ACCEPT_LOSS", value_name = "CURSOR")]
    #[arg(hide_short_help = true)]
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
    #[arg(hide_short_help = true)]
    pub(crate) subject_prefix: String,

    /// How long --once and `checkpoint` keep trying without getting anywhere
    #[arg(long, env = "INKWAL_FORWARD_TIMEOUT", value_name = "TIME")]
    #[arg(default_value = "30s", value_parser = parse_positive_time)]
    #[arg(hide_short_help = true)]
    pub(crate) timeout: Duration,

    /// A .creds file, with a user's JWT and key
    #[arg(long, env = "INKWAL_FORWARD_CREDENTIALS", value_name = "FILE")]
    pub(crate) credentials: Option<PathBuf>,

    /// The NATS user to log in as
    #[arg(long, env = "INKWAL_FORWARD_USER", value_name = "NAME", requires = "password_file")]
    #[arg(hide_short_help = true)]
    pub(crate) user: Option<String>,

    /// A file with that user's password
    #[arg(long, env = "INKWAL_FORWARD_PASSWORD_FILE", value_name = "FILE", requires = "user")]
    #[arg(hide_short_help = true)]
    pub(crate) password_file: Option<PathBuf>,

    /// A file with a token to log in with
    #[arg(long, env = "INKWAL_FORWARD_TOKEN_FILE", value_name = "FILE")]
    #[arg(hide_short_help = true)]
    pub(crate) token_file: Option<PathBuf>,

    /// Insist on TLS, and trust these certificates (PEM) instead of the system's
    #[arg(long, env = "INKWAL_FORWARD_TLS_CA", value_name = "FILE")]
    #[arg(hide_short_help = true)]
    pub(crate) tls_ca: Option<PathBuf>,

    /// Insist on TLS, and show this certificate (PEM)
    #[arg(long, env = "INKWAL_FORWARD_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    #[arg(hide_short_help = true)]
    pub(crate) tls_cert: Option<PathBuf>,

    /// That certificate's private key (PEM)
    #[arg(long, env = "INKWAL_FORWARD_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    #[arg(hide_short_help = true)]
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
    use clap::{CommandFactory, Parser};

    use super::*;

    #[test]
    fn each_command_has_a_short_summary_and_a_long_help_that_ends_with_examples() {
        let program = Arguments::command().term_width(100);
        for mut command in program.get_subcommands().cloned().chain([program.clone()]) {
            let long = command.render_long_help().to_string();
            let (_, examples) = long.split_once("\nExamples:\n").unwrap();
            assert!(examples.lines().all(|line| line.starts_with("  ")), "{examples}");
            let lines = examples.lines().filter(|line| line.starts_with("    inkwal-forward "));
            assert_ne!(lines.clone().count(), 0);
            for line in lines {
                let line = line.replace("JOURNAL", &JournalId::default().to_string());
                let words = line.split_whitespace().take_while(|word| *word != ">");
                Arguments::try_parse_from(words).unwrap();
            }
            let short = command.render_help().to_string();
            assert!(short.lines().count() <= 30 && !short.contains("Examples:"), "{short}");
        }
    }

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
