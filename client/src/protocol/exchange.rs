//! Puts one request to the daemon on a connection of its own, and again if that is lost.

use std::task::Poll;
use std::time::Instant;

use inkwal_proto::wire::{self, Reply, Request, Role};

use super::connection::{Connection, Socket};
use super::link::{Link, SMALL_REPLY_BYTES, Target, Wait};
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
    /// All of them.
    Prompt,
    /// Those for a connection. A scan can be silent for as long as the journal is large.
    Scan,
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
            asked: false,
            fork_count: sys::fork_count(),
        }
    }

    /// The next item, if it needs no waiting.
    #[inline]
    pub(crate) fn poll(&mut self) -> Poll<Result<D::Item, Problem>> {
        if self.fork_count != sys::fork_count() {
            self.fork_count = sys::fork_count();
            self.link.lose(Problem::new(Reason::Unavailable, "the process forked"));
        }
        if self.link.open().is_none() {
            self.ask()?;
        }
        if let Some(connection) = self.link.open() {
            let mut heard = false;
            let item = listen(connection, &mut self.dialogue, &mut heard);
            if heard && self.patience != Patience::Prompt {
                self.deadline = None;
                self.link.served();
            }
            match item {
                Ok(Some(item)) => return Poll::Ready(Ok(item)),
                Ok(None) => {}
                Err(problem) if problem.reason() == Reason::Unavailable => self.link.lose(problem),
                Err(problem) => return Poll::Ready(Err(problem)),
            }
        }
        match self.deadline_in_force() {
            Some(at) if at <= Instant::now() => Poll::Ready(Err(self.link.timed_out(self.asked))),
            _ => Poll::Pending,
        }
    }

    pub(crate) fn wait(&mut self) -> Wait<'_, S> {
        let deadline = self.deadline_in_force();
        self.link.wait(deadline)
    }

    fn deadline_in_force(&mut self) -> Option<Instant> {
        match self.patience {
            Patience::Scan if self.link.open().is_some() => None,
            Patience::Prompt | Patience::Scan => self.deadline,
            Patience::Follow => None,
        }
    }

    fn ask(&mut self) -> Result<(), Problem> {
        let now = Instant::now();
        self.deadline.get_or_insert(now + self.link.target.timeout);
        self.link.establish(now, |_| Ok(Role::Query))?;
        let Some(connection) = self.link.open() else { return Ok(()) };
        let request = self.dialogue.request();
        wire::put_frame(connection.outbox.tail(), &request);
        if connection.outbox.unwritten().len() > wire::PREFIX_BYTES + wire::MAX_REQUEST_BYTES {
            let message = format!("a query may take at most {} bytes", wire::MAX_REQUEST_BYTES);
            return Err(Problem::new(Reason::Limit, message));
        }
        self.asked = true;
        self.patience = match request {
            Request::Read(query) if query.follow => Patience::Follow,
            Request::Read(_) | Request::Values { .. } | Request::Names(_) => Patience::Scan,
            Request::Boots | Request::Prove { .. } => Patience::Scan,
            _ => Patience::Prompt,
        };
        Ok(())
    }
}

#[inline]
fn listen<S: Socket, D: Dialogue>(
    connection: &mut Connection<S>,
    dialogue: &mut D,
    heard: &mut bool,
) -> Result<Option<D::Item>, Problem> {
    let mut more = true;
    loop {
        while let Some(reply) = connection.reply(LARGEST_REPLY_BYTES)? {
            if let Reply::Failed(problem) = reply {
                return Err(problem);
            }
            *heard = true;
            if let Some(item) = dialogue.hear(reply)? {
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
