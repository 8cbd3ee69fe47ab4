//! Carries a window of appends over a link.

use std::time::Instant;

use inkwal_proto::wire::Role;

use super::connection::Socket;
use super::link::{Link, SMALL_REPLY_BYTES, Target, Wait};
use super::window::{Batch, Window};
use crate::error::Outcome;
use crate::{Problem, Reason, sys};

#[derive(Debug)]
pub(crate) struct Producer<S> {
    id: Option<[u8; 16]>,
    link: Link<S>,
    window: Window,
    fork_count: usize,
}

impl<S: Socket> Producer<S> {
    pub(crate) fn new(target: Target) -> Self {
        let (link, window) = (Link::new(target), Window::default());
        Producer { id: None, link, window, fork_count: sys::fork_count() }
    }

    pub(crate) fn chain(&mut self) {
        self.window.chained = true;
    }

    /// How many appends have no outcome yet, and their size.
    pub(crate) fn in_flight(&self) -> (usize, usize) {
        (self.window.len(), self.window.size_bytes())
    }

    /// How many outcomes wait to be taken.
    pub(crate) fn settled(&self) -> usize {
        self.window.outcomes.len()
    }

    #[inline]
    pub(crate) fn submit(&mut self, batch: Batch) {
        self.leave_parent();
        self.window.push(batch);
    }

    #[inline]
    pub(crate) fn take_outcome(&mut self) -> Option<Outcome> {
        self.leave_parent();
        self.window.outcomes.pop_front()
    }

    /// In a forked child the id, the socket and the pending appends all belong to the parent.
    #[inline]
    fn leave_parent(&mut self) {
        if self.fork_count != sys::fork_count() {
            let chained = self.window.chained;
            *self = Producer::new(self.link.target.clone());
            self.window.chained = chained;
        }
    }

    /// Reads replies, enforces deadlines and writes, as far as that needs no waiting.
    pub(crate) fn advance(&mut self) {
        let now = self.begin_turn();
        if let Err(problem) = self.read() {
            self.disconnect(problem);
        }
        let written = self.written();
        if self.window.expire(now, written, |sent| self.link.timed_out(sent)) {
            let message = "the daemon stopped reading the connection";
            self.disconnect(Problem::new(Reason::Unavailable, message));
        }
        self.connect_and_write(now);
    }

    /// The writing half of [`advance`](Self::advance), for when no reply can be expected yet.
    pub(crate) fn flush(&mut self) {
        let now = self.begin_turn();
        self.connect_and_write(now);
    }

    /// What to wait for before the next [`advance`](Self::advance): nothing, if it is idle.
    pub(crate) fn wait(&self) -> Wait<'_, S> {
        if self.window.len() == 0 {
            return Wait { socket: None, write: false, until: None };
        }
        self.link.wait(Some(self.window.deadline().unwrap_or_else(Instant::now)))
    }

    fn begin_turn(&mut self) -> Instant {
        self.leave_parent();
        let now = Instant::now();
        self.window.start_clocks(now, self.link.target.timeout);
        now
    }

    fn read(&mut self) -> Result<(), Problem> {
        let mut more = true;
        while more && let Some(connection) = self.link.open() {
            more = connection.fill()?;
            let mut heard = false;
            while let Some(reply) = connection.reply(SMALL_REPLY_BYTES)? {
                self.window.hear(reply)?;
                heard = true;
            }
            if heard {
                self.link.served();
            }
        }
        Ok(())
    }

    fn connect_and_write(&mut self, now: Instant) {
        self.window.cut_chain();
        if self.window.len() == 0 {
            return;
        }
        // The daemon knows the sender only as it was when it connected. After a change, what is in
        // flight gets its answers on the old connection, and the rest waits for a new one.
        let is_stale = self.window.len() > self.window.staged && self.link.has_stale_sender();
        let may_stage = !is_stale || self.window.staged == 0;
        if is_stale && may_stage {
            self.disconnect(Problem::new(Reason::Unavailable, "the process changed its user"));
        }
        let role = |attempt| {
            let producer = *self.id.insert(self.id.map_or_else(new_id, Ok)?);
            Ok(Role::Produce { producer, attempt })
        };
        match self.link.establish(now, role) {
            Ok(Some(welcome)) => {
                (self.window.uid, _) = self.link.sender;
                self.window.welcomed(&welcome);
            }
            Ok(None) => {}
            Err(problem) => self.window.abandon(&problem),
        }
        if let Err(problem) = self.write(now, may_stage) {
            self.disconnect(problem);
        }
    }

    fn write(&mut self, now: Instant, may_stage: bool) -> Result<(), Problem> {
        let Some(connection) = self.link.open() else { return Ok(()) };
        loop {
            if may_stage {
                self.window.stage(&mut connection.outbox, now)?;
            }
            if !connection.wants_to_write() {
                return Ok(());
            }
            connection.flush()?;
            if !connection.outbox.unwritten().is_empty() {
                return Ok(());
            }
        }
    }

    fn written(&mut self) -> u64 {
        self.link.open().map_or(0, |connection| connection.outbox.written())
    }

    fn disconnect(&mut self, why: Problem) {
        let written = self.written();
        self.window.disconnected(written);
        self.link.lose(why);
    }
}

fn new_id() -> Result<[u8; 16], Problem> {
    sys::random_id()
        .map_err(|error| Problem::new(Reason::Other, format!("cannot make a producer id: {error}")))
}
