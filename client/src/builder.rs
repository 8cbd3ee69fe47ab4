//! Where a client finds its daemon, and how long it waits for it.

use std::env;
use std::io::{self, Write};
use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::time::Duration;

use inkwal_proto::paths::{SYSTEM_SOCKET, user_socket};

use crate::protocol::Target;
use crate::{Client, Problem};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
/// As good as forever, and still safe to add to an `Instant`.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(u32::MAX as u64);

/// Sets up a blocking or an async client.
///
/// ```
/// # use std::time::Duration;
/// let client = inkwal::Client::builder()
///     .socket("/srv/audit/socket")
///     .timeout(Duration::from_secs(5))
///     .connect_lazy();
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder<C = Client> {
    socket: Option<PathBuf>,
    timeout: Duration,
    on_warning: fn(&str),
    builds: PhantomData<C>,
}

impl<C: From<Client>> Builder<C> {
    pub(crate) fn new() -> Self {
        let on_warning = |warning: &str| drop(writeln!(io::stderr(), "inkwal: {warning}"));
        Builder { socket: None, timeout: DEFAULT_TIMEOUT, on_warning, builds: PhantomData }
    }

    /// Sets the path of the daemon's socket.
    ///
    /// By default the client uses `$INKWAL_SOCKET`. If that is not set, it uses
    /// `/run/inkwal/socket` if that exists, and otherwise the socket of the user's own daemon.
    pub fn socket(self, path: impl Into<PathBuf>) -> Self {
        Builder { socket: Some(path.into()), ..self }
    }

    /// Sets how long a request may take, including the time to connect and to resend. The default
    /// is 30 seconds.
    ///
    /// A request that scans the journal, such as a read, a listing or a proof, may take longer,
    /// because the daemon reports its progress. It fails once the daemon has been silent for this
    /// long. A follower never gives up, and neither does a scan on a daemon that speaks only
    /// protocol 1.
    pub fn timeout(self, timeout: Duration) -> Self {
        Builder { timeout: timeout.min(LONGEST_TIMEOUT), ..self }
    }

    /// Sets the handler for the daemon's warnings about a query, such as that some events lack its
    /// [`time_field`](crate::Query::time_field). By default they are written to standard error.
    pub fn on_warning(self, handler: fn(&str)) -> Self {
        Builder { on_warning: handler, ..self }
    }

    /// Makes the client, or fails at once if nothing listens on the socket. It never waits.
    ///
    /// If the daemon restarts later, each request waits for it until the timeout.
    pub fn connect(self) -> Result<C, Problem> {
        let target = self.target();
        target.probe()?;
        Ok(Client::new(target).into())
    }

    /// Makes the client without looking for the daemon. Use this in a program that may start before
    /// the daemon does.
    pub fn connect_lazy(self) -> C {
        Client::new(self.target()).into()
    }

    fn target(self) -> Target {
        Target::new(self.socket.unwrap_or_else(default_socket), self.timeout, self.on_warning)
    }
}

fn default_socket() -> PathBuf {
    let system = Path::new(SYSTEM_SOCKET);
    match env::var_os("INKWAL_SOCKET").filter(|path| !path.is_empty()) {
        Some(path) => path.into(),
        None if system.exists() => system.into(),
        None => user_socket().unwrap_or_else(|| system.into()),
    }
}
