//! The command line.

use std::path::PathBuf;

use clap::Parser;

const EXIT_CODES_AND_EXAMPLES: &str = "\
Exit codes:
  0   stopped by a signal, with everything that it had read stored
  1   another failure
  2   wrong usage
  69  stopped with messages that the daemon had not taken
  77  not permitted
  78  bad configuration

Examples:
  # Take syslog messages into the stream 'audit', and send one
  inkwal-gateway -s audit --syslog /tmp/audit.syslog &
  logger -u /tmp/audit.syslog 'alice logged in'

  # Take HTTP posts on a Unix socket, and send one
  inkwal-gateway -s audit --http /tmp/audit.http &
  curl --unix-socket /tmp/audit.http --json '{\"user\":\"alice\"}' \\
    http://localhost/v1/streams/audit/events

  # Take HTTP posts from other machines
  inkwal-gateway -s audit --http 0.0.0.0:8443 --token-file billing \\
    --tls-cert cert.pem --tls-key key.pem";

/// Append what programs send over syslog, a stream socket, HTTP or OpenTelemetry
///
/// Only --http tells its senders that an event is durable. Syslog and lines have no reply: the
/// gateway keeps what it has read until the daemon takes it, but loses that if it is killed.
#[derive(Debug, Parser)]
#[command(name = "inkwal-gateway", version, arg_required_else_help = true)]
#[command(after_long_help = EXIT_CODES_AND_EXAMPLES)]
pub(crate) struct Arguments {
    /// The daemon's socket [default: $INKWAL_SOCKET, /run/inkwal/socket or your own]
    #[arg(long, value_name = "PATH")]
    pub(crate) socket: Option<PathBuf>,
    /// The stream to write to; repeat it to allow more over HTTP [default: default]
    #[arg(short, long, value_name = "NAME")]
    pub(crate) stream: Vec<String>,
    /// Take syslog messages on this Unix datagram socket
    #[arg(long, value_name = "PATH")]
    pub(crate) syslog: Vec<PathBuf>,
    /// Take lines of text or JSON on this Unix stream socket
    #[arg(long, value_name = "PATH")]
    pub(crate) lines: Vec<PathBuf>,
    /// Take HTTP posts and OTLP on a Unix socket, or on HOST:PORT
    #[arg(long, value_name = "PATH|HOST:PORT")]
    pub(crate) http: Vec<String>,
    /// The mode of the sockets' files [default: 0660]
    #[arg(long, value_name = "OCTAL")]
    pub(crate) mode: Option<String>,
    /// A bearer token for --http; the file's name labels its events
    #[arg(long, value_name = "FILE", requires = "http")]
    pub(crate) token_file: Vec<PathBuf>,
    /// The certificate chain for --http on TCP, in PEM
    #[arg(long, value_name = "FILE", requires_all = ["http", "tls_key"])]
    pub(crate) tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    pub(crate) tls_key: Option<PathBuf>,
    /// Keep the gateway's metrics in this file, for Prometheus
    #[arg(long, value_name = "FILE")]
    pub(crate) metrics_file: Option<PathBuf>,
    /// Listeners and limits, in TOML; the flags add to them
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// Override a limit, such as max_body_size=1MiB
    #[arg(long, value_name = "KEY=VALUE")]
    pub(crate) set: Vec<String>,
}
