//! Sends batches of lines, each with the position that it leads to.

use std::collections::VecDeque;

use inkwal::{AppendError, Client, Event, Limits, Pipeline, Receipt};
use inkwal_proto::wire::{Advance, Attachments};

use super::position::Position;
use crate::append::store::BATCH_BYTES;
use crate::batch::Batch;
use crate::failure::{Exit, Failure, Result};

#[derive(Debug)]
pub(super) struct Outbox {
    client: Client,
    pub(super) pipeline: Pipeline,
    source: String,
    limit_bytes: usize,
    batch: Batch,
    /// The position that the next batch starts from. It is empty for a new source.
    latest: String,
    /// Where the source may stand by this process's doing, oldest first.
    own: VecDeque<String>,
    /// For each batch without an outcome, its position and its number of events.
    in_flight: VecDeque<(String, u64)>,
    pub(super) stored: u64,
    pub(super) failed: Option<AppendError>,
    /// Whether another follower has taken the source over.
    pub(super) is_displaced: bool,
}

impl Outbox {
    pub(super) fn new(client: &Client, limits: Limits, source: &str) -> Self {
        Outbox {
            client: client.clone(),
            pipeline: client.pipeline().chained(),
            source: source.into(),
            limit_bytes: BATCH_BYTES.min(limits.batch_bytes as usize),
            batch: Batch::default(),
            latest: String::new(),
            own: VecDeque::new(),
            in_flight: VecDeque::new(),
            stored: 0,
            failed: None,
            is_displaced: false,
        }
    }

    /// Starts afresh from where the journal says that the source stands.
    ///
    /// A follower that was killed may have batches that are stored only after its successor has
    /// asked this. So a position that someone else has moved ends this process only once it has
    /// stored something itself.
    pub(super) fn resume(&mut self) -> Result<Option<Position>> {
        let name = &self.source;
        let mut sources = self.client.status()?.sources.into_iter();
        let source = sources.find(|source| source.is_own && source.name == *name);
        let latest = source.map(|source| source.position).unwrap_or_default();
        if self.stored > 0 && !self.own.contains(&latest) {
            self.is_displaced = true;
            let message = format!(
                "the position of source {name:?} was moved by another follower, or removed, so this \
                 one stops"
            );
            return Err(Failure::new(Exit::Unavailable, message));
        }
        (self.pipeline, self.failed) = (self.client.pipeline().chained(), None);
        self.batch.clear();
        self.latest = latest;
        if self.latest.is_empty() {
            // The file that the first batch came from may have been rotated since.
            let first = self.own.front().and_then(|first| Position::parse(first));
            let (restart_bytes, restart_lines, stored_events) = (0, 0, 0);
            return Ok(first.map(|it| Position {
                restart_bytes,
                restart_lines,
                stored_events,
                ..it
            }));
        }
        let unknown =
            format!("the position of source {name:?} was saved by another kind of program");
        Position::parse(&self.latest).map(Some).ok_or_else(|| Failure::new(Exit::BadData, unknown))
    }

    /// Adds an event. `before` is the position that the events before it lead to.
    pub(super) fn add(&mut self, event: Event, before: &Position) {
        if !self.batch.has_room(&event, self.limit_bytes) {
            self.send(before);
        }
        self.batch.push(event);
    }

    /// Sends the events that were added, if there are any, and moves the source to this position.
    pub(super) fn send(&mut self, position: &Position) {
        let events = self.batch.events();
        if events.is_empty() {
            return;
        }
        let to = position.to_string();
        let from = std::mem::replace(&mut self.latest, to.clone());
        let mut attachments = Attachments::default();
        attachments.advance = Some(Advance { source: self.source.clone(), from, to: to.clone() });
        self.pipeline.send_with(&attachments, None, events);
        self.own.push_back(to.clone());
        self.in_flight.push_back((to, events.len() as u64));
        self.batch.clear();
    }

    /// Saves a position without any event, unless the source has one.
    pub(super) fn save_if_first(&mut self, position: &Position) {
        if self.latest.is_empty() {
            self.latest = position.to_string();
            self.own.push_back(self.latest.clone());
            let saved = self.client.begin_source(&self.source, &self.latest);
            self.failed = saved.err().map(AppendError::Refused);
        }
    }

    /// Takes the outcomes that have come.
    pub(super) fn advance(&mut self) {
        self.pipeline.advance();
        while let Some(outcome) = self.pipeline.try_outcome() {
            self.account(outcome);
        }
    }

    /// Waits for every outcome.
    pub(super) fn drain(&mut self) {
        while let Some(outcome) = self.pipeline.outcome() {
            self.account(outcome);
        }
    }

    fn account(&mut self, outcome: Result<Receipt, AppendError>) {
        let (position, events) = self.in_flight.pop_front().unwrap_or_default();
        match outcome {
            Ok(_) => {
                self.stored += events;
                while self.own.pop_front_if(|older| *older != position).is_some() {}
            }
            Err(error) => {
                // The very first position is kept even so, since it names the first file.
                if let AppendError::Refused(_) = error
                    && let Some(at @ 1..) = self.own.iter().rposition(|own| *own == position)
                {
                    self.own.remove(at);
                }
                self.failed.get_or_insert(error);
            }
        }
    }
}
