//! A read, which after a lost connection goes on from where it was.

use std::sync::Arc;
use std::task::Poll;

use inkwal_proto::wire::{Reply, Request};
use inkwal_proto::{Context, QuerySpec, Start};

use super::connection::Socket;
use super::exchange::{Dialogue, Exchange};
use super::link::{Target, Wait};
use super::unexpected_reply;
use crate::{Cursor, Entry, Event, Gap, Problem, Query, ReadError, Reason};

/// `None` is the end.
type Step = Option<Result<Entry, ReadError>>;

#[derive(Debug)]
pub(crate) struct Reading<S> {
    /// `None` once the read is over, which closes the connection.
    exchange: Option<Exchange<S, Progress>>,
    next: Option<Result<Entry, ReadError>>,
    position: Option<Cursor>,
    caught_up: bool,
}

impl<S: Socket> Reading<S> {
    pub(crate) fn new(target: Target, query: Query) -> Self {
        let progress = Progress { query: query.0, ..Progress::default() };
        let exchange = Some(Exchange::new(target, progress));
        Reading { exchange, next: None, position: None, caught_up: false }
    }

    /// Does what needs no waiting, and says whether [`take`](Self::take) has an answer.
    #[inline]
    pub(crate) fn advance(&mut self) -> bool {
        let (None, Some(exchange)) = (&self.next, &mut self.exchange) else { return true };
        let Poll::Ready(step) = exchange.poll() else {
            (self.position, self.caught_up) =
                (exchange.dialogue.position, exchange.dialogue.caught_up);
            return false;
        };
        self.caught_up = matches!(step, Ok(None));
        if !matches!(step, Ok(Some(_))) {
            self.exchange = None;
        }
        self.next = step.unwrap_or_else(|problem| Some(Err(problem.into())));
        true
    }

    /// What to wait for before the next [`advance`](Self::advance), unless there is no need to.
    pub(crate) fn wait(&mut self) -> Option<Wait<'_, S>> {
        if self.advance() { None } else { self.last_wait() }
    }

    /// What the last [`advance`](Self::advance) left it waiting for.
    pub(crate) fn last_wait(&mut self) -> Option<Wait<'_, S>> {
        self.exchange.as_mut().map(Exchange::wait)
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Step {
        if let Some(Ok(entry)) = &self.next {
            self.position = Some(entry.cursor());
        }
        self.next.take()
    }

    pub(crate) fn position(&self) -> Option<Cursor> {
        self.position
    }

    pub(crate) fn is_caught_up(&self) -> bool {
        self.caught_up
    }
}

/// What was asked for, and how much of it has come.
#[derive(Debug, Default)]
struct Progress {
    query: QuerySpec,
    context: Option<Arc<Context>>,
    position: Option<Cursor>,
    entries: u64,
    caught_up: bool,
    /// A resumed read may pass over the same gap again.
    gaps: Vec<Gap>,
}

impl Dialogue for Progress {
    type Item = Step;

    fn request(&mut self) -> Request {
        (self.context, self.caught_up) = (None, false);
        let mut rest = self.query.clone();
        if let Some(position) = self.position {
            rest.start = Some(Start::After(position));
            // The newest so many were chosen once. Choosing again would skip or add some.
            let last = rest.last.take().filter(|_| !rest.follow);
            let wanted = rest.limit.into_iter().chain(last).min();
            rest.limit = wanted.map(|wanted| wanted.saturating_sub(self.entries));
        }
        Request::Read(rest)
    }

    #[inline]
    fn hear(&mut self, reply: Reply<'_>) -> Result<Option<Step>, Problem> {
        match reply {
            Reply::Event { seq, event } => {
                let context = self.context.clone().ok_or_else(unexpected_reply)?;
                let event = Event::decode(event).map_err(|fault| {
                    Problem::new(Reason::Protocol, format!("event {seq} came with {fault}"))
                })?;
                let entry = Entry::new(seq, context, event);
                (self.position, self.caught_up) = (Some(entry.cursor()), false);
                self.entries += 1;
                return Ok(Some(Some(Ok(entry))));
            }
            Reply::Context(context) => self.context = Some(Arc::new(context)),
            Reply::Gap(gap) if self.gaps.contains(&gap) => {}
            Reply::Gap(gap) => {
                self.gaps.push(gap);
                return Ok(Some(Some(Err(ReadError::Gap(gap)))));
            }
            Reply::CaughtUp(position) => {
                (self.position, self.caught_up) = (position.or(self.position), true);
                // In an empty journal there is no position, and all that comes later is new.
                self.query.last = None;
            }
            Reply::End => return Ok(Some(None)),
            _ => return Err(unexpected_reply()),
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Hash, JournalId, Seq};

    fn cursor(seq: u64) -> Cursor {
        Cursor::new(JournalId::default(), Seq(seq), &Hash::default())
    }

    /// What is asked of a new connection after these events came on the old one.
    fn resumed(query: Query, seqs: &[u64], last: Option<Reply<'_>>) -> Query {
        let mut progress = Progress { query: query.0, ..Progress::default() };
        let (journal, boot, commit, sender) = Default::default();
        let context = Reply::Context(Context { journal, time_us: 0, boot, commit, sender });
        let event = Event::new();
        let events = seqs.iter().map(|seq| Reply::Event { seq: Seq(*seq), event: event.encoded() });
        for reply in [context].into_iter().chain(events).chain(last) {
            progress.hear(reply).unwrap();
        }
        let Request::Read(rest) = progress.request() else { panic!("not a read") };
        Query(rest)
    }

    #[test]
    fn a_resumed_read_asks_for_exactly_the_rest() {
        let all = Query::new;
        assert_eq!(resumed(all().last(5), &[], None), all().last(5));
        assert_eq!(resumed(all().last(5), &[6, 7], None), all().after(cursor(7)).limit(3));
        let backwards = resumed(all().reverse().last(9).limit(4), &[9], None);
        assert_eq!(backwards, all().reverse().after(cursor(9)).limit(3));
        assert_eq!(resumed(all().consumer("c"), &[4], None), all().after(cursor(4)));
    }

    #[test]
    fn a_resumed_follower_skips_nothing_that_came_meanwhile() {
        let follow = || Query::new().follow();
        assert_eq!(resumed(follow().last(1), &[6], None), follow().after(cursor(6)));
        let quiet = resumed(follow().last(0), &[], Some(Reply::CaughtUp(Some(cursor(8)))));
        assert_eq!(quiet, follow().after(cursor(8)));
        assert_eq!(resumed(follow().last(0), &[], Some(Reply::CaughtUp(None))), follow());
    }

    #[test]
    fn a_gap_is_reported_once() {
        let (mut progress, gap) = (Progress::default(), Gap::new(Seq(3), Seq(9)));
        assert_eq!(progress.hear(Reply::Gap(gap)), Ok(Some(Some(Err(ReadError::Gap(gap))))));
        progress.request();
        assert_eq!(progress.hear(Reply::Gap(gap)), Ok(None));
    }
}
