//! A message in NATS, and the headers that say where in the journal it belongs.

use async_nats::jetstream::message::{PublishMessage, StreamMessage};
use async_nats::{HeaderMap, HeaderName, Subject};
use bytes::Bytes;
use inkwal::{Cursor, Seq};

use crate::names::Names;
use crate::span::Span;

const CURSOR: HeaderName = HeaderName::from_static("Inkwal-Cursor");
const OFFSET: HeaderName = HeaderName::from_static("Inkwal-Offset");
const SIZE: HeaderName = HeaderName::from_static("Inkwal-Size");
const LOST: HeaderName = HeaderName::from_static("Inkwal-Lost");
const REFILL: HeaderName = HeaderName::from_static("Inkwal-Refill");
pub(crate) const REFILL_TOTAL: HeaderName = HeaderName::from_static("Inkwal-Refill-Total");
pub(crate) const MISSING: HeaderName = HeaderName::from_static("Inkwal-Missing");
pub(crate) const SETTLED: HeaderName = HeaderName::from_static("Inkwal-Settled");

/// More than all headers of an event take together. They count against the server's limit.
pub(crate) const HEADER_BYTES: usize = 384;

/// How far a message, with all before it, carries the journal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mark {
    pub(crate) cursor: Cursor,
    /// Set if the rest of the cursor's event has yet to follow.
    pub(crate) partial: Option<Partial>,
}

impl Mark {
    /// The first event that has not arrived whole.
    pub(crate) fn unsent(&self) -> Seq {
        Seq(self.cursor.seq().0.saturating_add(self.partial.is_none().into()))
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Partial {
    pub(crate) sent_bytes: usize,
    pub(crate) size_bytes: usize,
}

/// A message that is ready to publish.
#[derive(Debug)]
pub(crate) struct Message {
    pub(crate) subject: Subject,
    pub(crate) content: PublishMessage,
    pub(crate) body_bytes: usize,
    /// The loss that it marks.
    pub(crate) lost: Option<Span>,
}

impl Message {
    pub(crate) fn new(subject: Subject, body: Bytes, cursor: Cursor) -> Self {
        let body_bytes = body.len();
        let content = PublishMessage::build().payload(body).header(CURSOR, cursor.to_string());
        Message { subject, content, body_bytes, lost: None }
    }

    pub(crate) fn with(self, name: HeaderName, value: Option<impl ToString>) -> Self {
        match value {
            Some(value) => {
                Message { content: self.content.header(name, value.to_string()), ..self }
            }
            None => self,
        }
    }

    /// Marks it as the part from `offset` on of a body of `size_bytes`.
    pub(crate) fn into_part(self, offset: usize, size_bytes: usize) -> Self {
        self.with(OFFSET, Some(offset)).with(SIZE, Some(size_bytes))
    }

    /// Marks it as out of order. Forwarding stands at `position`, and resumes from there.
    pub(crate) fn into_refill(self, position: Cursor) -> Self {
        self.with(REFILL, Some(position))
    }

    /// Makes it mark these events as lost for good.
    pub(crate) fn marking(self, lost: Option<Span>) -> Self {
        Message { lost, ..self }.with(LOST, lost)
    }
}

/// A message that the stream holds.
#[derive(Debug, Clone)]
pub(crate) struct Stored {
    pub(crate) sequence: u64,
    pub(crate) subject: Subject,
    pub(crate) headers: HeaderMap,
    /// Empty if only the headers were fetched.
    pub(crate) body: Bytes,
    pub(crate) body_bytes: usize,
}

impl From<StreamMessage> for Stored {
    fn from(StreamMessage { sequence, subject, headers, payload, .. }: StreamMessage) -> Self {
        Stored { sequence, subject, headers, body_bytes: payload.len(), body: payload }
    }
}

impl Stored {
    /// Stands before the stream's first message, as a checkpoint of no events would.
    pub(crate) fn before_all(names: &Names, cursor: Cursor) -> Self {
        let mut headers = HeaderMap::new();
        headers.insert(CURSOR, cursor.to_string());
        let (subject, body) = (names.checkpoints(), Bytes::new());
        Stored { sequence: 0, subject, headers, body, body_bytes: 0 }
    }

    pub(crate) fn header(&self, name: HeaderName) -> Option<&str> {
        Some(self.headers.get(name)?.as_str())
    }

    /// `None` for a message that no forwarder wrote.
    pub(crate) fn cursor(&self) -> Option<Cursor> {
        self.header(CURSOR)?.parse().ok()
    }

    /// Where its body starts in the event's JSON, and the size of all that JSON.
    pub(crate) fn part(&self) -> (usize, usize) {
        let number = |name| self.header(name)?.parse().ok();
        number(OFFSET).zip(number(SIZE)).unwrap_or((0, self.body_bytes))
    }

    pub(crate) fn lost(&self) -> Option<Span> {
        Span::parse(self.header(LOST)?)
    }

    pub(crate) fn is_refill(&self) -> bool {
        self.header(REFILL).is_some()
    }

    /// Whether it holds an event, or a part of one, at its place in the journal's order.
    pub(crate) fn is_event_in_order(&self, names: &Names) -> bool {
        !self.is_refill() && self.subject != names.checkpoints()
    }

    /// How much of its own event has arrived with it, unless that is all.
    pub(crate) fn partial(&self) -> Option<Partial> {
        let (offset, size_bytes) = self.part();
        let sent_bytes = offset.saturating_add(self.body_bytes);
        (sent_bytes < size_bytes).then_some(Partial { sent_bytes, size_bytes })
    }

    /// `None` for a message that no forwarder wrote.
    pub(crate) fn mark(&self) -> Option<Mark> {
        match self.header(REFILL) {
            Some(position) => Some(Mark { cursor: position.parse().ok()?, partial: None }),
            None => Some(Mark { cursor: self.cursor()?, partial: self.partial() }),
        }
    }

    /// The last event that was sent before this message, whole or in part.
    pub(crate) fn follows(&self, names: &Names) -> Option<Seq> {
        let begins_event = self.is_event_in_order(names) && self.part().0 == 0;
        Some(Seq(self.mark()?.cursor.seq().0.saturating_sub(begins_event.into())))
    }
}
