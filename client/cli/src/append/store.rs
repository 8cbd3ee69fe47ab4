//! Sends events in batches, and accounts for them.
//!
//! Batches go through a chained pipeline. Whatever fails, the journal holds the input's first
//! events and no later one, so the count that is reported tells where to go on.

use std::collections::VecDeque;
use std::fmt::{self, Write as _};
use std::io::{self, Write as _};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use inkwal::{AppendError, Client, Limits, Pipeline, Receipt};
use inkwal_input::Record;

use super::file::place;
use crate::batch::Batch;
use crate::failure::{Exit, Failure, Result};
use crate::terminal::{self, Blocking};

/// Bounds what a refusal takes with it, and how long other producers wait behind an import.
pub(super) const BATCH_BYTES: usize = 512 << 10;

/// A batch's place in the input.
#[derive(Debug, Clone, Default)]
struct Span {
    input: Rc<str>,
    first_line: u64,
    events: u64,
}

/// How many events are stored. Another thread may report it at any moment.
#[derive(Debug, Default)]
pub(super) struct Tally {
    stored: AtomicU64,
    /// Sent, and neither acknowledged nor refused.
    unsure: AtomicU64,
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.stored.load(Relaxed) {
            1 => f.write_str("1 event was stored")?,
            count => write!(f, "{count} events were stored")?,
        }
        match self.unsure.load(Relaxed) {
            0 => Ok(()),
            count => write!(f, ", and the next {count} may have been"),
        }
    }
}

#[derive(Debug)]
pub(super) struct Store {
    pub(super) pipeline: Pipeline,
    pub(super) tally: Arc<Tally>,
    pub(super) atomic: bool,
    pub(super) acks: bool,
    limit_bytes: usize,
    key: Option<String>,
    batch: Batch,
    batch_span: Span,
    in_flight: VecDeque<Span>,
    /// The first append that failed.
    failed: Option<(Span, AppendError)>,
    /// Why acknowledgements can no longer be printed.
    unprinted: Option<io::Error>,
}

impl Store {
    pub(super) fn new(client: &Client, limits: Limits, acks: bool) -> Self {
        Store {
            pipeline: client.pipeline().chained(),
            tally: Arc::default(),
            atomic: false,
            acks,
            limit_bytes: limits.batch_bytes as usize,
            key: None,
            batch: Batch::default(),
            batch_span: Span::default(),
            in_flight: VecDeque::new(),
            failed: None,
            unprinted: None,
        }
    }

    /// Makes the whole input one batch.
    pub(super) fn atomic(self, key: Option<String>) -> Self {
        Store { atomic: true, key, ..self }
    }

    /// Takes the outcomes that have come, and says whether more events are of any use.
    pub(super) fn takes_more(&mut self) -> bool {
        self.pipeline.advance();
        while let Some(outcome) = self.pipeline.try_outcome() {
            self.account(outcome);
        }
        self.failed.is_none() && self.unprinted.is_none()
    }

    pub(super) fn add(&mut self, input: &Rc<str>, Record { line, event }: Record) -> Result {
        let limit = self.limit_bytes;
        if self.atomic && !self.batch.has_room(&event, limit) {
            let message = format!(
                "--atomic and --id store the input as one batch, and by line {line} it is past \
                 the limit of {limit} bytes (max_batch_size)"
            );
            return Err(Failure::new(Exit::Unavailable, message));
        }
        if !self.atomic && !self.batch.has_room(&event, limit.min(BATCH_BYTES)) {
            self.send();
        }
        if self.batch.events().is_empty() {
            self.batch_span = Span { input: input.clone(), first_line: line, events: 0 };
        }
        self.batch.push(event);
        Ok(())
    }

    pub(super) fn send(&mut self) {
        let events = self.batch.events();
        match &self.key {
            _ if events.is_empty() => return,
            Some(key) => self.pipeline.send_keyed(key, events),
            None => self.pipeline.send_batch(events),
        }
        self.tally.unsure.fetch_add(events.len() as u64, Relaxed);
        self.in_flight.push_back(Span { events: events.len() as u64, ..self.batch_span.clone() });
        self.batch.clear();
    }

    /// Waits for every outcome, and returns how many events are stored. `read` says whether all of
    /// the input was read, or why that failed.
    pub(super) fn finish(mut self, read: Result<bool>) -> Result<u64> {
        if matches!(read, Ok(true)) || !self.atomic {
            self.send();
        }
        while let Some(outcome) = self.pipeline.outcome() {
            self.account(outcome);
        }
        let stored = self.tally.stored.load(Relaxed);
        // A failed append lies before whatever stopped the reading.
        let failure = match (self.failed, read, self.unprinted) {
            (Some((_, error)), ..) if self.atomic => Failure::from(error),
            (Some((span, error)), ..) => {
                Failure::from(error).context(place(span.input, span.first_line))
            }
            (None, Err(failure), _) => failure,
            // A failure here would make the caller send the whole input again.
            (None, Ok(true), Some(error)) => {
                terminal::warn(format_args!(
                    "all of the input is stored, but its numbers cannot be printed: {error}"
                ));
                return Ok(stored);
            }
            (None, Ok(false), Some(error)) => {
                Failure::new(Exit::Other, format_args!("cannot write the output: {error}"))
            }
            (None, Ok(_), None) => return Ok(stored),
        };
        Err(failure.note(self.tally))
    }

    fn account(&mut self, outcome: Result<Receipt, AppendError>) {
        let span = self.in_flight.pop_front().unwrap_or_default();
        match outcome {
            // Its receipt came after an earlier batch's deadline, and a number printed now would
            // stand on that batch's line.
            Ok(_) if self.failed.is_some() => {}
            Ok(receipt) => {
                self.tally.stored.fetch_add(span.events, Relaxed);
                self.tally.unsure.fetch_sub(span.events, Relaxed);
                self.acknowledge(receipt);
            }
            Err(error) => {
                if matches!(error, AppendError::Refused(_)) {
                    self.tally.unsure.fetch_sub(span.events, Relaxed);
                }
                self.failed.get_or_insert((span, error));
            }
        }
    }

    fn acknowledge(&mut self, receipt: Receipt) {
        if self.acks && self.unprinted.is_none() {
            let mut lines = String::new();
            receipt.seqs().for_each(|seq| _ = writeln!(lines, "{seq}"));
            self.unprinted = Blocking(io::stdout()).write_all(lines.as_bytes()).err();
        }
    }
}
