//! Follows the journal, and turns its events into batches of messages.

use bytes::Bytes;
use inkwal::tokio::{Client, Reader};
use inkwal::{Cursor, Entry, Problem, Query, ReadError, Reason};
use tokio::time::{Instant, timeout_at};

use crate::failure::{Because, Exit, Failure, Result, log};
use crate::message::{Lost, Message, Partial};
use crate::names::Names;
use crate::remote::IN_FLIGHT;
use crate::resume::{Start, second_history};

/// A batch ends with the event that reaches either of these. Each costs two round trips.
const BATCH_MESSAGES: usize = IN_FLIGHT;
const BATCH_BYTES: usize = 2 << 20;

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
    /// The event that the last batch ended in. `rest` lies after it.
    large: Option<(Entry, Partial)>,
    reader: Reader,
    ever_answered: bool,
    told_caught_up: bool,
}

impl Source {
    pub(crate) fn new(journal: Client, names: Names, part_bytes: usize, rest: Start) -> Self {
        let reader = journal.read(rest.query.clone().follow());
        let (ever_answered, told_caught_up) = (false, false);
        Source {
            journal,
            names,
            part_bytes,
            rest,
            large: None,
            reader,
            ever_answered,
            told_caught_up,
        }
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
        match self.large.take() {
            // Alone, so that even among large events some batch ends where an event does.
            Some((entry, progress)) => self.add_parts(entry, progress, &mut batch),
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
                    Some(Ok(entry)) => self.add(entry, batch),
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
        Ok(())
    }

    fn add(&mut self, entry: Entry, batch: &mut Batch) {
        let (cursor, event_bytes) = (entry.cursor(), entry.event().size_bytes());
        let unfinished = self.rest.unfinished.take().filter(|mark| mark.cursor == cursor);
        let sent = unfinished.and_then(|mark| mark.partial);
        if sent.is_none() && event_bytes <= self.part_bytes.min(BATCH_BYTES) {
            let mut body = Vec::with_capacity(event_bytes + 512);
            inkwal::write_json(&entry, &mut body);
            if body.len() <= self.part_bytes {
                batch.body_bytes += body.len();
                let (subject, lost) =
                    (self.names.events(entry.event().stream()), self.rest.lost.take());
                return batch.messages.push(Message::new(subject, body.into(), cursor, lost));
            }
        }
        let size_bytes = inkwal::write_json_range(&entry, 0..0, &mut Vec::new());
        // If another version wrote the first parts differently, the event starts again.
        let sent = sent.filter(|part| part.size_bytes == size_bytes);
        self.add_parts(entry, sent.unwrap_or(Partial { sent_bytes: 0, size_bytes }), batch);
    }

    /// Adds the next parts of a large event, and keeps the event if more are to come.
    fn add_parts(&mut self, entry: Entry, progress: Partial, batch: &mut Batch) {
        // As JSON a byte takes up to six, too much to hold at once. Each stretch costs a pass over
        // the whole event, so its size goes with the event's.
        let Partial { sent_bytes, size_bytes } = progress;
        let stretch_bytes = entry.event().size_bytes().max(BATCH_BYTES);
        let end = size_bytes.min(sent_bytes + stretch_bytes.next_multiple_of(self.part_bytes));
        let mut stretch = Vec::with_capacity(end - sent_bytes);
        inkwal::write_json_range(&entry, sent_bytes..end, &mut stretch);
        batch.body_bytes += stretch.len();

        let (stretch, subject) = (Bytes::from(stretch), self.names.events(entry.event().stream()));
        for (part, offset) in
            stretch.chunks(self.part_bytes).zip((sent_bytes..).step_by(self.part_bytes))
        {
            let (body, lost) = (stretch.slice_ref(part), self.rest.lost.take());
            let message = Message::new(subject.clone(), body, entry.cursor(), lost);
            let is_whole = part.len() == size_bytes;
            batch.messages.push(if is_whole {
                message
            } else {
                message.into_part(offset, size_bytes)
            });
        }
        self.large = (end < size_bytes).then_some((entry, Partial { sent_bytes: end, size_bytes }));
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
