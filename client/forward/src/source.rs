//! Follows the journal, and turns its events into batches of messages.

use bytes::Bytes;
use inkwal::tokio::{Client, Reader};
use inkwal::{Cursor, Entry, Problem, Query, ReadError, Reason};
use tokio::time::{Instant, timeout_at};

use crate::failure::{Exit, Failure, Result, log};
use crate::message::{Lost, Message};
use crate::names::Names;
use crate::resume::{Start, second_history};

/// A batch ends with the event that reaches either of these.
const BATCH_MESSAGES: usize = 2048;
const BATCH_BYTES: usize = 2 << 20;

/// Whole events, ready to publish.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub(crate) messages: Vec<Message>,
    /// How far it carries the journal, once the daemon has answered the current read.
    pub(crate) position: Option<Cursor>,
    /// Whether that includes all that the journal held when the current read began.
    pub(crate) caught_up: bool,
    /// A loss that no message has told of yet.
    pub(crate) lost: Option<Lost>,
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
    journal: Client,
    names: Names,
    part_bytes: usize,
    /// What has yet to go into a batch.
    rest: Start,
    reader: Reader,
    ever_answered: bool,
    told_caught_up: bool,
}

impl Source {
    pub(crate) fn new(journal: Client, names: Names, part_bytes: usize, rest: Start) -> Self {
        let reader = journal.read(rest.query.clone().follow());
        let (ever_answered, told_caught_up) = (false, false);
        Source { journal, names, part_bytes, rest, reader, ever_answered, told_caught_up }
    }

    /// Begins a new read from the same place, so that the daemon checks that place again.
    pub(crate) fn reopen(&mut self) {
        self.reader = self.journal.read(self.rest.query.clone().follow());
        self.told_caught_up = false;
    }

    /// Notes that a checkpoint has told of the loss that the last batch left over.
    pub(crate) fn loss_told(&mut self, lost: Option<Lost>) {
        self.rest.lost.take_if(|untold| Some(*untold) == lost);
    }

    /// Returns once a batch is full or has caught up, or at the deadline with what there is.
    pub(crate) async fn next(&mut self, deadline: Instant) -> Result<Batch> {
        let mut batch = Batch::default();
        while batch.messages.len() < BATCH_MESSAGES && batch.body_bytes < BATCH_BYTES {
            if self.reader.is_ready() {
                match self.reader.next().await {
                    Some(Ok(entry)) => self.add(&entry, &mut batch),
                    Some(Err(error @ ReadError::Gap(gap))) => {
                        log(error);
                        let (first, last) = self.rest.lost.unwrap_or((gap.first, gap.last));
                        self.rest.lost = Some((first.min(gap.first), last.max(gap.last)));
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
        self.told_caught_up |= batch.caught_up;
        (batch.position, batch.lost) = (self.reader.position(), self.rest.lost);
        if let Some(position) = batch.position {
            (self.rest.query, self.ever_answered) = (Query::new().after(position), true);
        }
        Ok(batch)
    }

    fn add(&mut self, entry: &Entry, batch: &mut Batch) {
        // As JSON a byte takes up to six. Room that stays untouched costs no memory, while growing
        // a large buffer leaves its earlier copies resident.
        let event_bytes = entry.event().size_bytes();
        let growth = if event_bytes > BATCH_BYTES / 2 { 6 } else { 1 };
        let mut body = Vec::with_capacity(growth * event_bytes + 512);
        inkwal::write_json(entry, &mut body);
        let (body, cursor) = (Bytes::from(body), entry.cursor());
        let (subject, size_bytes) = (self.names.events(entry.event().stream()), body.len());
        batch.body_bytes += size_bytes;

        // If another version wrote the first parts differently, the event starts again.
        let unfinished = self.rest.unfinished.take().filter(|mark| mark.cursor == cursor);
        let partial = unfinished.and_then(|mark| mark.partial);
        let sent = partial.filter(|part| part.size_bytes == size_bytes);
        let sent_bytes = sent.map_or(0, |part| part.sent_bytes);
        if sent_bytes == 0 && size_bytes <= self.part_bytes {
            return batch.messages.push(Message::new(subject, body, cursor, self.rest.lost.take()));
        }
        for offset in (sent_bytes..size_bytes).step_by(self.part_bytes) {
            let part = body.slice(offset..size_bytes.min(offset + self.part_bytes));
            let message = Message::new(subject.clone(), part, cursor, self.rest.lost.take());
            batch.messages.push(message.into_part(offset, size_bytes));
        }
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
