//! Puts one request to the daemon on a connection of its own, and again if that is lost.

use std::task::Poll;
use std::time::Instant;

use inkwal_proto::wire::{self, Reply, Request, Role};

use super::connection::{Connection, Socket, forked};
use super::link::{Link, OVERSLEPT, SMALL_REPLY_BYTES, Target, Wait};
use crate::{Problem, Reason, sys};

const LARGEST_REPLY_BYTES: usize = wire::MAX_BATCH_BYTES + SMALL_REPLY_BYTES;

/// What to ask, and what to make of the replies.
pub(crate) trait Dialogue {
    type Item;

    /// Called for each new connection.
    fn request(&mut self) -> Request;
    fn hear(&mut self, reply: Reply<'_>) -> Result<Option<Self::Item>, Problem>;
}

/// Which waits have a deadline.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Patience {
    /// All of them. Whatever the daemon sends starts the timeout again.
    Prompt,
    /// Those for a connection. A daemon of protocol 1 reports no progress, so its scan can be
    /// silent for as long as the journal is large.
    SilentScan,
    /// None: a follower outlasts any outage.
    Follow,
}

#[derive(Debug)]
pub(crate) struct Exchange<S, D> {
    pub(crate) dialogue: D,
    link: Link<S>,
    /// `Prompt` until the request has gone out.
    patience: Patience,
    deadline: Option<Instant>,
    deadline_renewed: bool,
    asked: bool,
    fork_count: usize,
}

impl<S: Socket, D: Dialogue> Exchange<S, D> {
    pub(crate) fn new(target: Target, dialogue: D) -> Self {
        Exchange {
            dialogue,
            link: Link::new(target),
            patience: Patience::Prompt,
            deadline: None,
            deadline_renewed: false,
            asked: false,
            fork_count: sys::fork_count(),
        }
    }

    /// The next item, if it needs no waiting.
    #[inline]
    pub(crate) fn poll(&mut self) -> Poll<Result<D::Item, Problem>> {
        if self.fork_count != sys::fork_count() {
            self.fork_count = sys::fork_count();
            self.link.lose(forked());
        }
        if self.link.open().is_none() {
            self.ask()?;
        }
        let on_warning = self.link.target.on_warning;
        if let Some(connection) = self.link.open() {
            let (mut heard, received_bytes) = (false, connection.received_bytes);
            let item = listen(connection, &mut self.dialogue, on_warning, &mut heard);
            let is_mid_frame =
                matches!(item, Ok(None)) && connection.received_bytes > received_bytes;
            if heard || is_mid_frame {
                (self.deadline, self.deadline_renewed) = (None, false);
            }
            if heard {
                self.link.served();
            }
            match item {
                Ok(Some(item)) => return Poll::Ready(Ok(item)),
                Ok(None) => {}
                Err(problem) if problem.reason() == Reason::Unavailable => self.link.lose(problem),
                Err(problem) => return Poll::Ready(Err(problem)),
            }
        }
        if self.is_overdue() {
            Poll::Ready(Err(self.link.timed_out(self.asked)))
        } else {
            Poll::Pending
        }
    }

    /// Starts the timeout if it is not running, and says whether it has ended. A program that
    /// overslept gets a second one, since the daemon may have been stopped along with it.
    fn is_overdue(&mut self) -> bool {
        let now = Instant::now();
        let overslept =
            !self.deadline_renewed && self.deadline.is_some_and(|at| now > at + OVERSLEPT);
        if overslept || self.deadline.is_none() {
            (self.deadline, self.deadline_renewed) =
                (Some(now + self.link.target.timeout), overslept);
        }
        self.deadline_in_force().is_some_and(|at| at <= now)
    }

    pub(crate) fn wait(&mut self) -> Wait<'_, S> {
        let deadline = self.deadline_in_force();
        self.link.wait(deadline)
    }

    fn deadline_in_force(&mut self) -> Option<Instant> {
        match self.patience {
            Patience::SilentScan if self.link.open().is_some() => None,
            Patience::Prompt | Patience::SilentScan => self.deadline,
            Patience::Follow => None,
        }
    }

    fn ask(&mut self) -> Result<(), Problem> {
        self.link.establish(Instant::now(), |_| Ok(Role::Query))?;
        let version = self.link.version;
        let Some(connection) = self.link.open() else { return Ok(()) };
        let request = self.dialogue.request();
        wire::put_request(connection.outbox.tail(), &request, version)?;
        if let Some(warning) = wire::caveat(&request, version).filter(|_| !self.asked) {
            (self.link.target.on_warning)(&warning);
        }
        self.asked = true;
        self.patience = match request {
            Request::Read(query) if query.follow => Patience::Follow,
            _ if version > wire::OLDEST_VERSION => Patience::Prompt,
            Request::Read(_) | Request::Values { .. } | Request::Names(_) => Patience::SilentScan,
            Request::Boots | Request::Prove { .. } => Patience::SilentScan,
            _ => Patience::Prompt,
        };
        Ok(())
    }
}

#[inline]
fn listen<S: Socket, D: Dialogue>(
    connection: &mut Connection<S>,
    dialogue: &mut D,
    on_warning: fn(&str),
    heard: &mut bool,
) -> Result<Option<D::Item>, Problem> {
    let mut more = true;
    loop {
        while let Some(reply) = connection.reply(LARGEST_REPLY_BYTES)? {
            if let Reply::Failed(problem) = reply {
                return Err(problem);
            }
            *heard = true;
            if let Reply::Warning(warning) = reply {
                on_warning(&warning);
            } else if !matches!(reply, Reply::Progress)
                && let Some(item) = dialogue.hear(reply)?
            {
                return Ok(Some(item));
            }
        }
        if !more {
            return Ok(None);
        }
        connection.flush()?;
        more = connection.fill()?;
    }
}
