//! The command line. Each setting also has a variable, for a unit's `EnvironmentFile`.

use std::env::{self, VarError};
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use inkwal::{Cursor, JournalId, WitnessKey};
use inkwal_proto::units::{parse_size, parse_span};

use crate::failure::{self, Because, Exit};
use crate::help;
use crate::names::{parse_domain, parse_prefix};

const STREAMS_VARIABLE: &str = "INKWAL_FORWARD_STREAMS";

/// Forwards an inkwal journal to NATS JetStream, each event once and in order
///
/// Each journal has a JetStream stream of its own. An event goes to the subject
/// PREFIX.JOURNAL.STREAM as the JSON that `inkwal -o json` prints, and signed checkpoints go to
/// PREFIX.JOURNAL._checkpoint. The forwarder outlasts any outage of the daemon or of NATS.
///
/// With --witness it also has C2SP witnesses cosign the checkpoints, and then NATS is optional.
#[derive(Debug, clap::Parser)]
#[command(name = "inkwal-forward", version, after_help = help::MORE, after_long_help = help::FORWARD)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
#[command(mut_arg("url", |url| url.required(false).required_unless_present("witness")))]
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
    /// Compare the whole copy in NATS with the journal, and list what is missing or changed
    #[command(after_help = help::MORE, after_long_help = help::CHECK)]
    Check(CheckRequest),
    /// Print a journal's newest checkpoint in NATS, for `inkwald verify --checkpoint`
    #[command(after_help = help::MORE, after_long_help = help::CHECKPOINT)]
    Checkpoint(CheckpointRequest),
}

#[derive(Debug, clap::Args)]
pub(crate) struct CheckRequest {
    #[command(flatten)]
    pub(crate) scope: Scope,
    #[command(flatten)]
    pub(crate) endpoints: Endpoints,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Scope {
    /// Only this stream of the journal. Repeat it to add another
    ///
    /// Without it, INKWAL_FORWARD_STREAMS may list the streams, with commas between them.
    #[arg(short = 's', long = "stream", value_name = "STREAM", value_parser = parse_stream)]
    streams: Vec<String>,

    /// The name that `inkwal status` shows it under. Each destination needs its own
    #[arg(long, env = "INKWAL_FORWARD_CONSUMER", value_name = "NAME", default_value = "forward")]
    #[arg(hide_short_help = true)]
    pub(crate) consumer: String,
}

impl Scope {
    /// The variable is read here, since clap would also split a flag's value at its commas.
    pub(crate) fn streams(&self) -> failure::Result<Vec<String>> {
        let streams = match env::var(STREAMS_VARIABLE) {
            _ if !self.streams.is_empty() => Ok(self.streams.clone()),
            Ok(list) if list.is_empty() => Ok(Vec::new()),
            Ok(list) => list.split(',').map(str::trim).map(parse_stream).collect(),
            Err(VarError::NotPresent) => Ok(Vec::new()),
            Err(error) => Err(error.to_string()),
        };
        streams.map_err(|why| Exit::Usage.because(format!("{STREAMS_VARIABLE} is wrong: {why}")))
    }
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

    #[command(flatten)]
    pub(crate) scope: Scope,

    /// Send again, out of order, the events that NATS lost from the middle of its stream
    #[arg(long, env = "INKWAL_FORWARD_REFILL", value_parser = BoolishValueParser::new())]
    pub(crate) refill: bool,

    /// How many servers keep the JetStream stream, if it has yet to be made
    #[arg(long, env = "INKWAL_FORWARD_REPLICAS", value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u8).range(1..=5))]
    #[arg(hide_short_help = true)]
    pub(crate) replicas: u8,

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

    /// The largest body of one message. A larger event goes in parts [default: 128KiB]
    #[arg(long, env = "INKWAL_FORWARD_PART_SIZE", value_name = "SIZE")]
    #[arg(hide_short_help = true, value_parser = parse_part_size)]
    pub(crate) part_size: Option<usize>,

    /// Keep the lag and the losses in this file, in Prometheus's text format
    #[arg(long, env = "INKWAL_FORWARD_METRICS_FILE", value_name = "FILE")]
    #[arg(hide_short_help = true)]
    pub(crate) metrics_file: Option<PathBuf>,

    /// Mark a loss in NATS and go on. The message that reported the loss names the cursor
    #[arg(long, env = "INKWAL_FORWARD_ACCEPT_LOSS", value_name = "CURSOR")]
    #[arg(hide_short_help = true)]
    pub(crate) accept_loss: Option<Cursor>,

    #[command(flatten)]
    pub(crate) witnesses: WitnessSettings,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Witnesses")]
pub(crate) struct WitnessSettings {
    /// Have the C2SP witness at this URL cosign the checkpoints. Repeat it to add another
    #[arg(long, env = "INKWAL_FORWARD_WITNESS", value_name = "URL", value_delimiter = ',')]
    #[arg(value_parser = parse_witness_url, requires_all = ["witness_key", "witness_dir"])]
    #[arg(hide_env_values = true)]
    pub(crate) witness: Vec<String>,

    /// A witness's public key, as NAME+ID+KEY. Repeat it to add another
    #[arg(long, env = "INKWAL_FORWARD_WITNESS_KEY", value_name = "KEY", value_delimiter = ',')]
    #[arg(hide_short_help = true, requires = "witness")]
    pub(crate) witness_key: Vec<WitnessKey>,

    /// The folder in which to keep the cosigned checkpoints
    #[arg(long, env = "INKWAL_FORWARD_WITNESS_DIR", value_name = "DIR", hide_short_help = true)]
    pub(crate) witness_dir: Option<PathBuf>,

    /// How often to offer the witnesses a checkpoint, while the journal grows
    #[arg(long, env = "INKWAL_FORWARD_WITNESS_INTERVAL", value_name = "TIME")]
    #[arg(default_value = "1min", value_parser = parse_positive_time, hide_short_help = true)]
    pub(crate) witness_interval: Duration,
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

    /// The JetStream domain that holds the stream, as behind a leaf node
    #[arg(long, env = "INKWAL_FORWARD_DOMAIN", value_name = "NAME", value_parser = parse_domain)]
    #[arg(hide_short_help = true)]
    pub(crate) domain: Option<String>,

    /// What every subject starts with
    #[arg(long, env = "INKWAL_FORWARD_SUBJECT_PREFIX", value_name = "PREFIX")]
    #[arg(default_value = "inkwal", value_parser = parse_prefix)]
    #[arg(hide_short_help = true)]
    pub(crate) subject_prefix: String,

    /// How long to keep trying without progress. Without --once, an outage has no such limit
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

fn parse_stream(text: &str) -> Result<String, String> {
    if text.is_empty() || text.starts_with('_') {
        return Err("a stream's name is not empty, and does not start with _".into());
    }
    Ok(text.into())
}

fn parse_witness_url(text: &str) -> Result<String, String> {
    let is_plain = |url: ureq::http::Uri| {
        matches!(url.scheme_str(), Some("http" | "https"))
            && url.authority().is_some_and(|host| !host.as_str().contains('@'))
            && url.query().is_none()
    };
    let url = text.parse().is_ok_and(is_plain).then(|| text.into());
    url.ok_or("expected an http:// or https:// URL with no login and no query".into())
}

fn parse_part_size(text: &str) -> Result<usize, String> {
    let bytes = usize::try_from(parse_size(text)?).unwrap_or(usize::MAX);
    Some(bytes).filter(|bytes| *bytes >= 1024).ok_or("it must be at least 1KiB".into())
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

    const WITNESS: &str = "w+680f52bc+BAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA";

    #[test]
    fn each_command_has_a_short_summary_and_a_long_help_that_ends_with_examples() {
        let program = Arguments::command().term_width(100);
        for mut command in program.get_subcommands().cloned().chain([program.clone()]) {
            let long = command.render_long_help().to_string();
            let (_, examples) = long.split_once("\nExamples:\n").unwrap();
            let examples = examples.replace("\\\n", "").replace("\"$WITNESS\"", WITNESS);
            let lines = examples.lines().filter(|line| line.starts_with("  inkwal-forward "));
            assert_ne!(lines.clone().count(), 0);
            for line in lines {
                let words = line.split_whitespace().take_while(|word| *word != ">");
                Arguments::try_parse_from(words).unwrap();
            }
            let short = command.render_help().to_string();
            assert!(short.lines().count() <= 40 && !short.contains("Examples:"), "{short}");
        }
    }

    #[test]
    fn each_setting_has_a_variable_that_is_named_after_its_flag() {
        for flag in Arguments::command().get_arguments() {
            let name = flag.get_long().unwrap();
            let expected = format!("INKWAL_FORWARD_{}", name.to_uppercase().replace('-', "_"));
            let expected = (!["once", "socket", "stream"].contains(&name)).then_some(&*expected);
            assert_eq!(flag.get_env().and_then(|variable| variable.to_str()), expected);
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
