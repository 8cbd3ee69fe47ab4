//! Follows the journal, and turns its events into batches of messages.

use inkwal::tokio::Reader;
use inkwal::{Cursor, Entry, Problem, Query, ReadError, Reason};
use tokio::time::{Instant, timeout_at};

use crate::failure::{Because, Exit, Failure, Result};
use crate::message::{Message, Partial};
use crate::parts::{STRETCH_BYTES, Splitter};
use crate::remote::IN_FLIGHT;
use crate::resume::{Start, second_history};
use crate::selection::Selection;
use crate::span::Span;

/// A batch ends with the event that reaches either of these. Each costs two round trips.
const BATCH_MESSAGES: usize = IN_FLIGHT;
const BATCH_BYTES: usize = STRETCH_BYTES;

/// Messages that are ready to publish.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub(crate) messages: Vec<Message>,
    /// How far it carries the journal. `None` until the daemon has answered the current read, and
    /// if it ends inside an event.
    pub(crate) position: Option<Cursor>,
    /// Whether that includes all that the journal held when the current read began.
    pub(crate) caught_up: bool,
    /// A loss that no message has told of yet.
    pub(crate) lost: Option<Span>,
    body_bytes: usize,
}

impl Batch {
    /// Whether more is waiting, and there is room to hold it beside this batch.
    pub(crate) fn invites_next(&self) -> bool {
        !self.caught_up && self.body_bytes < 2 * BATCH_BYTES
    }
}

#[derive(Debug)]
pub(crate) struct Source {
    selection: Selection,
    splitter: Splitter,
    /// What has yet to go into a batch.
    rest: Start,
    /// The event that the last batch ended in. `rest` lies after it.
    large: Option<(Entry, Partial)>,
    reader: Reader,
    ever_answered: bool,
    told_caught_up: bool,
}

impl Source {
    pub(crate) fn new(selection: Selection, splitter: Splitter, rest: Start) -> Self {
        let reader = selection.read(rest.query.clone().follow());
        let (ever_answered, told_caught_up) = (false, false);
        Source { selection, splitter, rest, large: None, reader, ever_answered, told_caught_up }
    }

    /// Whether there is a loss that no message has marked yet.
    pub(crate) fn has_unmarked_loss(&self) -> bool {
        self.rest.lost.is_some()
    }

    /// Has the next message mark these events as lost too.
    pub(crate) fn add_loss(&mut self, lost: Option<Span>) {
        self.rest.lost = Span::around(self.rest.lost.into_iter().chain(lost));
    }

    /// Begins a new read from the same place, so that the daemon checks that place again.
    pub(crate) fn reopen(&mut self) {
        self.reader = self.selection.read(self.rest.query.clone().follow());
        self.told_caught_up = false;
    }

    /// Notes that a checkpoint has told of the loss that the last batch left over.
    pub(crate) fn loss_told(&mut self, lost: Option<Span>) {
        self.rest.lost.take_if(|untold| Some(*untold) == lost);
    }

    /// Returns once a batch is full or has caught up, or at the deadline with what there is.
    pub(crate) async fn next(&mut self, deadline: Instant) -> Result<Batch> {
        let mut batch = Batch::default();
        match self.large.take() {
            // Alone, so that even among large events some batch ends where an event does.
            Some((entry, sent)) => self.add(entry, Some(sent), &mut batch),
            None => self.fill(&mut batch, deadline).await?,
        }
        self.told_caught_up |= batch.caught_up;
        if let Some(position) = self.reader.position() {
            (self.rest.query, self.ever_answered) = (Query::new().after(position), true);
            batch.position = self.large.is_none().then_some(position);
        }
        batch.lost = self.rest.lost;
        Ok(batch)
    }

    async fn fill(&mut self, batch: &mut Batch, deadline: Instant) -> Result {
        // A stretch that leaves its event unfinished fills the batch, so nothing comes behind it.
        while batch.messages.len() < BATCH_MESSAGES && batch.body_bytes < BATCH_BYTES {
            if self.reader.is_ready() {
                match self.reader.next().await {
                    Some(Ok(entry)) => {
                        let unfinished = self.rest.unfinished.take();
                        let unfinished = unfinished.filter(|mark| mark.cursor == entry.cursor());
                        self.add(entry, unfinished.and_then(|mark| mark.partial), batch);
                    }
                    Some(Err(ReadError::Gap(gap))) => {
                        self.add_loss(Span::new(gap.first.0, gap.last.0));
                    }
                    Some(Err(error)) => return Err(self.failed(error.into())),
                    None => return Err(Exit::Unavailable.because("the daemon ended the read")),
                }
                continue;
            }
            batch.caught_up = self.reader.is_caught_up();
            let has_news = batch.caught_up && !(batch.messages.is_empty() && self.told_caught_up);
            if has_news || timeout_at(deadline, self.reader.changed()).await.is_err() {
                break;
            }
            batch.caught_up = false;
        }
        Ok(())
    }

    /// Adds the event's next messages, and keeps the event if more are to come.
    fn add(&mut self, entry: Entry, sent: Option<Partial>, batch: &mut Batch) {
        let start = batch.messages.len();
        let sent = self.splitter.split(&entry, sent, &mut batch.messages);
        batch.body_bytes += batch.messages[start..].iter().map(|new| new.body_bytes).sum::<usize>();
        if let Some(lost) = self.rest.lost.take() {
            let first = batch.messages.remove(start);
            batch.messages.insert(start, first.marking(Some(lost)));
        }
        self.large = sent.map(|sent| (entry, sent));
    }

    fn failed(&self, problem: Problem) -> Failure {
        // Later on, the place that failed is not the server's: the next session looks at that.
        if problem.reason() == Reason::WrongJournal && !self.ever_answered {
            return second_history(format!(
                "the last event in NATS is not one of its own ({problem})"
            ));
        }
        problem.into()
    }
}
