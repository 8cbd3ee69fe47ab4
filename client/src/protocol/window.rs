//! Decides what to send, what to send again, and how each append ends. No socket and no clock.
//!
//! Requests are settled strictly from the front, so outcomes come in the order of the appends.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use inkwal_proto::wire::{
    self, APPEND_OVERHEAD_BYTES, Append, Attachments, Produce, Reply, Welcome,
};

use super::connection::{BUFFER_BYTES, Outbox};
use super::link::OVERSLEPT;
use super::unexpected_reply;
use crate::error::Outcome;
use crate::{AppendError, Event, JournalId, Problem, Reason, Seq};

/// More than an append's counters, flags and lengths can take.
const HEADER_BYTES: usize = 64;

/// What one append stores.
#[derive(Debug)]
pub(crate) struct Batch {
    key: Option<Box<str>>,
    events: Vec<u8>,
    attachments: Option<Box<[u8]>>,
}

impl Batch {
    #[inline]
    pub(crate) fn new(key: Option<&str>, events: &[Event]) -> Self {
        let mut bytes = Vec::with_capacity(events.iter().map(|event| event.size_bytes() + 5).sum());
        events.iter().for_each(|event| wire::put_event(&mut bytes, event));
        Batch { key: key.map(Box::from), events: bytes, attachments: None }
    }

    pub(crate) fn with(self, attachments: &Attachments) -> Self {
        Batch { attachments: attachments.encode().map(Box::from), ..self }
    }

    pub(crate) fn size_bytes(&self) -> usize {
        let attached_bytes = self.attachments.as_deref().map_or(0, <[u8]>::len);
        self.events.len() + self.key.as_deref().map_or(0, str::len) + attached_bytes
    }
}

#[derive(Debug)]
struct Request {
    batch: Batch,
    deadline: Option<Instant>,
    deadline_renewed: bool,
    /// Whether some of it was written to an earlier connection.
    sent_before: bool,
    /// The journal, and its last known event, when it was first sent.
    first_send: (JournalId, Seq),
    /// The daemon recognises a resend only from the user who first sent it.
    first_uid: u32,
    /// Where it lies on the present connection, if it is staged.
    frame: Range<u64>,
}

#[derive(Debug, Default)]
pub(super) struct Window {
    pub(super) chained: bool,
    pub(super) outcomes: VecDeque<Outcome>,
    requests: VecDeque<Request>,
    size_bytes: usize,
    /// How many were settled. The front's counter is one more.
    settled: u64,
    /// How many, from the front, are in the present connection's outbox or past it.
    pub(super) staged: usize,
    /// The user that the daemon knows the present connection by.
    pub(super) uid: u32,
    journal: JournalId,
    known_seq: Seq,
    batch_limit_bytes: usize,
    takes_attachments: bool,
    /// The last counter that was given out when the daemon told its limits.
    limits_told_at: u64,
    any_failed: bool,
    /// Whether the latest outcome proves that nothing chained to it was stored.
    last_refused: bool,
}

impl Window {
    pub(super) fn len(&self) -> usize {
        self.requests.len()
    }

    pub(super) fn size_bytes(&self) -> usize {
        self.size_bytes
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.requests.front()?.deadline
    }

    #[inline]
    pub(super) fn push(&mut self, batch: Batch) {
        self.size_bytes += batch.size_bytes();
        self.requests.push_back(Request {
            batch,
            deadline: None,
            deadline_renewed: false,
            sent_before: false,
            first_send: Default::default(),
            first_uid: 0,
            frame: 0..0,
        });
    }

    /// Gives new requests their deadline. Those of a process that was stopped, or busy elsewhere,
    /// get a second one: the daemon has not had its chance.
    pub(super) fn start_clocks(&mut self, now: Instant, timeout: Duration) {
        let overslept = self.requests.front().is_some_and(|front| {
            !front.deadline_renewed && front.deadline.is_some_and(|at| now > at + OVERSLEPT)
        });
        let requests = self.requests.iter_mut().rev();
        for request in requests.take_while(|request| overslept || request.deadline.is_none()) {
            (request.deadline, request.deadline_renewed) = (Some(now + timeout), overslept);
        }
    }

    pub(super) fn welcomed(&mut self, welcome: &Welcome) {
        (self.journal, self.known_seq) = (welcome.journal, welcome.last_seq);
        self.batch_limit_bytes = welcome.limits.batch_bytes as usize;
        self.takes_attachments = welcome.version > wire::OLDEST_VERSION;
        self.limits_told_at = self.settled + self.len() as u64;
    }

    /// Notes the end of a connection that had taken so many bytes.
    pub(super) fn disconnected(&mut self, written: u64) {
        for request in self.requests.range_mut(..self.staged) {
            request.sent_before |= request.frame.start < written;
        }
        self.staged = 0;
    }

    /// Puts requests in the outbox while it has room, and settles those that must not be sent.
    /// An error asks for a new connection.
    pub(super) fn stage(&mut self, outbox: &mut Outbox, now: Instant) -> Result<(), Problem> {
        self.cut_chain();
        while outbox.unwritten().len() < BUFFER_BYTES
            && let Some(request) = self.requests.get(self.staged)
            && request.deadline.is_some_and(|deadline| now < deadline)
            && !(self.chained && self.any_failed)
        {
            let (journal_changed, uid_changed) =
                (request.first_send.0 != self.journal, request.first_uid != self.uid);
            let stranded = request.sent_before && (journal_changed || uid_changed);
            let too_large = !request.sent_before && !self.fits(&request.batch);
            if !stranded && !too_large {
                self.put_next(outbox);
                continue;
            }
            if self.staged > 0 {
                break;
            }
            let error = if stranded && journal_changed {
                let message =
                    "before the answer came, a daemon with another journal took the socket";
                AppendError::Unknown(Problem::new(Reason::WrongJournal, message))
            } else if stranded {
                let message = "the process changed its user before the answer came";
                AppendError::Unknown(Problem::new(Reason::Forgotten, message))
            } else if self.settled < self.limits_told_at {
                AppendError::Refused(self.past_limit(&request.batch))
            } else {
                // The limit may have risen since, and only a welcome tells.
                return Err(self.past_limit(&request.batch));
            };
            self.settle(Err(error));
            self.cut_chain();
        }
        Ok(())
    }

    fn put_next(&mut self, outbox: &mut Outbox) {
        // A resend that has outgrown the limit can still ask whether it was stored.
        let fits = self.fits(&self.requests[self.staged].batch);
        let request = &mut self.requests[self.staged];
        if !request.sent_before {
            request.first_send = (self.journal, self.known_seq);
            request.first_uid = self.uid;
        }
        let append = Append {
            counter: self.settled + 1 + self.staged as u64,
            settled: self.settled + 1,
            resend_after: request.sent_before.then_some(request.first_send.1),
            chained: self.chained,
            key: request.batch.key.as_deref().filter(|_| fits),
            batch: if fits { &request.batch.events } else { &[] },
        };
        let message = match request.batch.attachments.as_deref().filter(|_| fits) {
            Some(attachments) => Produce::AppendWith { attachments, append },
            None => Produce::Append(append),
        };
        let start = outbox.end();
        wire::put_frame(outbox.tail(), &message);
        request.frame = start..outbox.end();
        self.staged += 1;
    }

    /// Whether the daemon would read its frame. If so, the daemon judges it.
    fn fits(&self, batch: &Batch) -> bool {
        batch.size_bytes() + HEADER_BYTES <= self.batch_limit_bytes + APPEND_OVERHEAD_BYTES
            && (self.takes_attachments || batch.attachments.is_none())
    }

    /// Why a batch does not fit.
    fn past_limit(&self, batch: &Batch) -> Problem {
        if !self.takes_attachments && batch.attachments.is_some() {
            return wire::unsupported("attachments");
        }
        let (size, limit) = (batch.size_bytes(), self.batch_limit_bytes);
        let message = format!("a batch of {size} bytes is past max_batch_size ({limit} bytes)");
        Problem::new(Reason::Limit, message)
    }

    /// Takes one reply. An error ends the connection.
    #[inline]
    pub(super) fn hear(&mut self, reply: Reply<'_>) -> Result<(), Problem> {
        let (counter, mut outcome) = match reply {
            Reply::Durable { counter, receipt } => {
                self.known_seq = self.known_seq.max(receipt.last_seq());
                (counter, Ok(receipt))
            }
            Reply::Refused { counter, problem } => (counter, Err(AppendError::Refused(problem))),
            Reply::Unknown { counter, problem } => (counter, Err(AppendError::Unknown(problem))),
            Reply::Failed(problem) => return Err(problem),
            _ => return Err(unexpected_reply()),
        };
        if counter <= self.settled {
            // Too late: its deadline settled it.
            return Ok(());
        }
        let front = self.requests.front().filter(|_| self.staged > 0);
        let front = front.filter(|_| counter == self.settled + 1).ok_or_else(unexpected_reply)?;
        if let Err(AppendError::Refused(problem)) = &mut outcome
            && !self.fits(&front.batch)
        {
            *problem = self.past_limit(&front.batch);
        }
        // Its earlier send may have been answered from a key that is now forgotten or left out,
        // and then the chain went on.
        let may_have_passed = front.sent_before && front.batch.key.is_some();
        self.settle(outcome);
        self.last_refused &= !may_have_passed;
        Ok(())
    }

    /// Gives up on requests whose deadline has passed, given how much the connection has taken.
    /// Returns whether the outbox still holds some of one, and so must never be written.
    pub(super) fn expire(
        &mut self,
        now: Instant,
        written: u64,
        why: impl Fn(bool) -> Problem,
    ) -> bool {
        let mut outbox_is_stale = false;
        while let Some(front) = self.requests.front()
            && front.deadline.is_some_and(|deadline| deadline <= now)
        {
            let staged = self.staged > 0;
            let sent = front.sent_before || (staged && front.frame.start < written);
            outbox_is_stale |= staged && written < front.frame.end;
            self.give_up(sent, why(sent));
        }
        outbox_is_stale
    }

    /// Gives up on every request, while there is no connection.
    pub(super) fn abandon(&mut self, why: &Problem) {
        while let Some(front) = self.requests.front() {
            self.give_up(front.sent_before, why.clone());
        }
    }

    /// Settles what follows a failure in a chain. The daemon cannot: on a new connection it would
    /// take such a request for the first of its chain.
    pub(super) fn cut_chain(&mut self) {
        while self.chained
            && self.any_failed
            && self.staged == 0
            && let Some(front) = self.requests.front()
        {
            let message = "an earlier append of this chained pipeline failed";
            let maybe_stored = front.sent_before && !self.last_refused;
            self.give_up(maybe_stored, Problem::new(Reason::OutOfOrder, message));
        }
    }

    fn give_up(&mut self, maybe_stored: bool, why: Problem) {
        let error = if maybe_stored { AppendError::Unknown } else { AppendError::Refused };
        self.settle(Err(error(why)));
    }

    #[inline]
    fn settle(&mut self, outcome: Outcome) {
        let Some(front) = self.requests.pop_front() else { return };
        self.size_bytes -= front.batch.size_bytes();
        self.settled += 1;
        self.staged = self.staged.saturating_sub(1);
        self.any_failed |= outcome.is_err();
        self.last_refused = matches!(outcome, Err(AppendError::Refused(_)));
        self.outcomes.push_back(outcome);
    }
}

#[cfg(test)]
mod tests;
