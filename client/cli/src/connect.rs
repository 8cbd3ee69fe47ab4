//! The flags that every subcommand takes to reach the daemon.

use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;
use std::time::Duration;

use inkwal::{Builder, Client};
use inkwal_proto::paths::SYSTEM_SOCKET;

use crate::failure::{Failure, Result};
use crate::terminal;
use crate::units::parse_span;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Connection", about = None, long_about = None)]
pub(crate) struct Connect {
    /// The daemon's socket [default: $INKWAL_SOCKET, else /run/inkwal/socket, else the user's]
    #[arg(long, global = true, value_name = "PATH")]
    pub(crate) socket: Option<PathBuf>,

    /// How long a request may take, such as 5s or 2min [default: 30s]
    ///
    /// With this flag the command also waits that long for a daemon to appear. Without it, it
    /// fails at once if none listens at the start, and waits only through a later restart. A read
    /// may take longer, and gives up once the daemon has been silent for this long.
    #[arg(long, global = true, value_name = "TIME", value_parser = parse_timeout)]
    timeout: Option<Duration>,
}

impl Connect {
    pub(crate) fn client(&self) -> Result<Client> {
        let builder = self.socket.iter().fold(self.builder(), Builder::socket);
        match self.timeout {
            Some(_) => Ok(builder.connect_lazy()),
            None => builder.connect().map_err(|problem| self.explain(problem.into())),
        }
    }

    fn explain(&self, failure: Failure) -> Failure {
        let is_other =
            |path: &&PathBuf| path.metadata().is_ok_and(|it| !it.file_type().is_socket());
        let Some(path) = self.socket.as_ref().filter(is_other) else { return failure };
        let message = format!(
            "{} is not a socket. --socket takes the daemon's socket, such as {SYSTEM_SOCKET}, \
             and -D takes a journal's folder.",
            path.display()
        );
        Failure::with_code(failure.code(), Some(message))
    }

    /// Everything but the socket.
    pub(crate) fn builder(&self) -> Builder {
        let builder = Client::builder().on_warning(|warning| terminal::warn(warning));
        self.timeout.into_iter().fold(builder, Builder::timeout)
    }
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    let timeout = parse_span(text)?;
    if timeout.is_zero() { Err("the timeout must be longer than zero".into()) } else { Ok(timeout) }
}
