//! Stores an input's events as they are read, and accounts for them.
//!
//! Batches go through a chained pipeline. Whatever fails, the journal holds the input's first
//! events and no later one, so the count that is reported tells where to go on.

use std::collections::VecDeque;
use std::fmt::Write as _;
use std::io::{self, IsTerminal, Write as _};

use inkwal::{AppendError, Client, Limits, Pipeline, Receipt};

use super::source::Source;
use crate::batch::Batch;
use crate::failure::{Exit, Failure, Result};
use crate::input::{Events, Reader, Record};
use crate::terminal::{self, Blocking};

/// Bounds what a refusal takes with it, and how long other producers wait behind an import.
const BATCH_BYTES: usize = 512 << 10;

/// A batch's place in the input.
#[derive(Debug, Clone, Copy, Default)]
struct Span {
    first_line: u64,
    events: u64,
}

#[derive(Debug)]
pub(super) struct Store {
    pipeline: Pipeline,
    limit_bytes: usize,
    atomic: bool,
    key: Option<String>,
    acks: bool,
    batch: Batch,
    batch_line: u64,
    in_flight: VecDeque<Span>,
    stored: u64,
    unknown: u64,
    /// The first append that failed, and its first line.
    failed: Option<(u64, AppendError)>,
    /// Why acknowledgements can no longer be printed.
    unprinted: Option<io::Error>,
    input_ended: bool,
}

impl Store {
    pub(super) fn new(client: &Client, limits: Limits, acks: bool) -> Self {
        Store {
            pipeline: client.pipeline().chained(),
            limit_bytes: limits.batch_bytes as usize,
            atomic: false,
            key: None,
            acks,
            batch: Batch::default(),
            batch_line: 0,
            in_flight: VecDeque::new(),
            stored: 0,
            unknown: 0,
            failed: None,
            unprinted: None,
            input_ended: false,
        }
    }

    /// Makes the whole input one batch.
    pub(super) fn atomic(self, key: Option<String>) -> Self {
        Store { atomic: true, key, ..self }
    }

    /// Stores the input, and returns how many events it held once every outcome is in.
    pub(super) fn all(mut self, mut source: Source, reader: Reader, events: Events) -> Result<u64> {
        if !(self.acks && io::stdout().is_terminal()) {
            source.show_progress();
        }
        let read = self.read(&mut source, reader, events);
        if read.is_ok() || !self.atomic {
            self.send();
        }
        while let Some(outcome) = self.pipeline.outcome() {
            self.account(outcome);
        }
        // A failed append lies before whatever stopped the reading.
        let failure = match (self.failed.take(), read, &self.unprinted) {
            (Some((_, error)), ..) if self.atomic => Failure::from(error),
            (Some((line, error)), ..) => Failure::from(error).context(source.place(line)),
            (None, Err(failure), _) => failure,
            // A failure here would make the caller send the whole input again.
            (None, Ok(()), Some(error)) if self.input_ended => {
                terminal::warn(format_args!(
                    "all of the input is stored, but its numbers cannot be printed: {error}"
                ));
                return Ok(self.stored);
            }
            (None, Ok(()), Some(error)) => {
                Failure::new(Exit::Other, format_args!("cannot write the output: {error}"))
            }
            (None, Ok(()), None) => return Ok(self.stored),
        };
        Err(failure.note(self.tally()))
    }

    fn read(&mut self, source: &mut Source, mut reader: Reader, mut events: Events) -> Result {
        while self.failed.is_none() && self.unprinted.is_none() {
            if let Some(outcome) = self.pipeline.try_outcome() {
                self.account(outcome);
            } else if self.pipeline.wait_for_input(&*source)
                && let Some(piece) = source.read()?
            {
                let (last, fed) = (piece.is_empty(), reader.feed(piece, &mut events));
                events.warnings.drain(..).for_each(|(line, warning)| source.warn(line, warning));
                events.records.drain(..).try_for_each(|record| self.add(record))?;
                fed.map_err(|bad| {
                    Failure::new(Exit::BadData, bad.fault).context(source.place(bad.line))
                })?;
                if last {
                    self.input_ended = true;
                    break;
                }
                if !self.atomic && !source.is_exhausted() {
                    self.send();
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, Record { line, event }: Record) -> Result {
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
            self.batch_line = line;
        }
        self.batch.push(event);

        Ok(())
    }

    fn send(&mut self) {
        let events = self.batch.events();
        match &self.key {
            _ if events.is_empty() => return,
            Some(key) => self.pipeline.send_keyed(key, events),
            None => self.pipeline.send_batch(events),
        }
        let span = Span { first_line: self.batch_line, events: events.len() as u64 };
        self.in_flight.push_back(span);
        self.batch.clear();
    }

    fn account(&mut self, outcome: Result<Receipt, AppendError>) {
        let span = self.in_flight.pop_front().unwrap_or_default();
        match outcome {
            // Its receipt came after an earlier batch's deadline, and a number printed now would
            // stand on that batch's line.
            Ok(_) if self.failed.is_some() => self.unknown += span.events,
            Ok(receipt) => {
                self.stored += span.events;
                self.acknowledge(receipt);
            }
            Err(error) => {
                if matches!(error, AppendError::Unknown(_)) {
                    self.unknown += span.events;
                }
                self.failed.get_or_insert((span.first_line, error));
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

    fn tally(&self) -> String {
        let stored = match self.stored {
            1 => "1 event was stored".to_owned(),
            count => format!("{count} events were stored"),
        };
        match self.unknown {
            0 => stored,
            count => format!("{stored}, and the next {count} may have been"),
        }
    }
}
