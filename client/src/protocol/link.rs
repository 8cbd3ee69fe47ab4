//! Reaches the daemon, greets it, and does so again when the connection is lost.

use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::os::unix::fs::MetadataExt;
use std::path::{self, Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use inkwal_proto::wire::{self, Hello, Reply, Role, Welcome};

use super::connection::{Connection, Socket};
use super::unexpected_reply;
use crate::{Problem, Reason, sys};

const VERSIONS: RangeInclusive<u16> = wire::OLDEST_VERSION..=wire::VERSION;
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(200);
/// A deadline that is noticed this late passed while the program was stopped or busy elsewhere.
pub(super) const OVERSLEPT: Duration = Duration::from_secs(1);
/// Only an answer to a query can be larger than this.
pub(super) const SMALL_REPLY_BYTES: usize = 1 << 20;

/// Which daemon, and how long a request to it may take.
#[derive(Debug, Clone)]
pub(crate) struct Target {
    pub(crate) socket: Arc<Path>,
    /// The same socket, by a path that outlasts a change of the working folder if there is one.
    address: Arc<Path>,
    pub(crate) timeout: Duration,
    pub(crate) on_warning: fn(&str),
}

impl Target {
    pub(crate) fn new(socket: PathBuf, timeout: Duration, on_warning: fn(&str)) -> Self {
        let absolute = path::absolute(&socket).ok();
        let usable =
            absolute.filter(|path| path.as_os_str().len() <= sys::MAX_PATH_BYTES && path.exists());
        let socket = Arc::<Path>::from(socket);
        Target {
            address: usable.map_or_else(|| socket.clone(), Arc::from),
            socket,
            timeout,
            on_warning,
        }
    }

    /// Fails unless something listens.
    pub(crate) fn probe(&self) -> Result<(), Problem> {
        match sys::connect(&self.address) {
            // A full backlog has a listener behind it.
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(self.unreachable(&error)),
            _ => Ok(()),
        }
    }

    /// The socket as messages show it.
    fn name(&self) -> String {
        self.socket.to_string_lossy().replace('\0', "@")
    }

    fn unreachable(&self, error: &io::Error) -> Problem {
        let socket = self.name();
        let reason = match error.kind() {
            // A file without a name can still be reached only if it is mounted.
            ErrorKind::ConnectionRefused
                if self.address.metadata().is_ok_and(|file| file.nlink() == 0) =>
            {
                let message = format!(
                    "{socket} is a mount of a socket that has since been removed. The daemon \
                     makes a new socket at each start, so mount the socket's folder instead"
                );
                return Problem::new(Reason::Unavailable, message);
            }
            ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
                let message = format!("no daemon listens on {socket}: is inkwald running?");
                return Problem::new(Reason::Unavailable, message);
            }
            ErrorKind::PermissionDenied => Reason::Denied,
            ErrorKind::InvalidInput => Reason::Invalid,
            _ => Reason::Unavailable,
        };
        Problem::new(reason, format!("cannot connect to {socket}: {error}"))
    }
}

/// What a state machine needs before it can go on: any one of these.
#[derive(Debug)]
pub(crate) struct Wait<'a, S> {
    /// This socket is readable.
    pub(crate) socket: Option<&'a S>,
    /// If set, the socket is writable.
    pub(crate) write: bool,
    pub(crate) until: Option<Instant>,
}

#[derive(Debug)]
pub(super) struct Link<S> {
    pub(super) target: Target,
    connection: Option<Connection<S>>,
    welcomed: bool,
    /// The version of the protocol that the latest welcome chose.
    pub(super) version: u16,
    /// The user and the group that the process had when it last connected.
    pub(super) sender: (u32, u32),
    attempts: u64,
    retry_at: Instant,
    pause: Duration,
    /// Why there is no connection, for the message if the deadline passes.
    trouble: Option<Problem>,
}

impl<S: Socket> Link<S> {
    pub(super) fn new(target: Target) -> Self {
        Link {
            target,
            connection: None,
            welcomed: false,
            version: wire::VERSION,
            sender: (0, 0),
            attempts: 0,
            retry_at: Instant::now(),
            pause: Duration::ZERO,
            trouble: None,
        }
    }

    /// The connection, once the daemon has welcomed it.
    #[inline]
    pub(super) fn open(&mut self) -> Option<&mut Connection<S>> {
        self.connection.as_mut().filter(|_| self.welcomed)
    }

    /// Whether the daemon knows the connection by a user or a group that the process no longer has.
    pub(super) fn has_stale_sender(&self) -> bool {
        self.connection.is_some() && self.sender != this_sender()
    }

    /// Takes the next step towards an open connection, and returns the welcome that opens it.
    /// `role` is given the number of the attempt. An error is one that waiting will not mend.
    pub(super) fn establish(
        &mut self,
        now: Instant,
        role: impl FnOnce(u64) -> Result<Role, Problem>,
    ) -> Result<Option<Welcome>, Problem> {
        if self.welcomed || (self.connection.is_none() && now < self.retry_at) {
            return Ok(None);
        }
        self.greet(role).or_else(|problem| {
            self.lose(problem.clone());
            let passing = [Reason::Unavailable, Reason::Limit, Reason::Timeout];
            if passing.contains(&problem.reason()) { Ok(None) } else { Err(problem) }
        })
    }

    fn greet(
        &mut self,
        role: impl FnOnce(u64) -> Result<Role, Problem>,
    ) -> Result<Option<Welcome>, Problem> {
        let connection = match &mut self.connection {
            Some(connection) => connection,
            None => {
                self.attempts += 1;
                self.sender = this_sender();
                let hello = Hello::new(role(self.attempts)?);
                let socket = sys::connect(&self.target.address).and_then(S::adopt);
                let socket = socket.map_err(|error| self.target.unreachable(&error))?;
                let connection = self.connection.insert(Connection::new(socket));
                wire::put_frame(connection.outbox.tail(), &hello);
                connection
            }
        };
        connection.flush()?;
        connection.fill()?;
        match connection.reply(SMALL_REPLY_BYTES)? {
            None => Ok(None),
            Some(Reply::Welcome(welcome)) if VERSIONS.contains(&welcome.version) => {
                (self.welcomed, self.version, self.trouble) = (true, welcome.version, None);
                Ok(Some(welcome))
            }
            Some(Reply::Failed(problem)) => Err(problem),
            Some(_) => Err(unexpected_reply()),
        }
    }

    /// Closes the connection. Each loss in a row makes the pause before the next attempt longer.
    pub(super) fn lose(&mut self, why: Problem) {
        (self.connection, self.welcomed, self.trouble) = (None, false, Some(why));
        self.retry_at = Instant::now() + self.pause;
        self.pause = (self.pause * 2).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
    }

    /// Notes that the connection did some good, so the next is tried without a pause.
    #[inline]
    pub(super) fn served(&mut self) {
        self.pause = Duration::ZERO;
    }

    /// Explains a deadline that has passed, for a request that went out or one that never did.
    pub(super) fn timed_out(&self, sent: bool) -> Problem {
        let (socket, timeout) = (self.target.name(), self.target.timeout);
        let message = match &self.trouble {
            Some(trouble) => format!("gave up after {timeout:?}: {trouble}"),
            None => format!("the daemon on {socket} did not answer within {timeout:?}"),
        };
        Problem::new(if sent { Reason::Timeout } else { Reason::Unavailable }, message)
    }

    pub(super) fn wait(&self, deadline: Option<Instant>) -> Wait<'_, S> {
        let connection = self.connection.as_ref();
        let socket = connection.and_then(|connection| connection.socket.get());
        let retry_at = socket.is_none().then_some(self.retry_at);
        Wait {
            socket,
            write: connection.is_some_and(Connection::wants_to_write),
            until: deadline.into_iter().chain(retry_at).min(),
        }
    }
}

fn this_sender() -> (u32, u32) {
    (sys::user_id(), sys::group_id())
}
