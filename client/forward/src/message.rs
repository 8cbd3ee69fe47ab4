//! A message in NATS, and the headers by which it tells where to go on after it.

use async_nats::jetstream::message::{PublishMessage, StreamMessage};
use async_nats::{HeaderName, Subject};
use bytes::Bytes;
use inkwal::{Cursor, Seq};

const CURSOR: HeaderName = HeaderName::from_static("Inkwal-Cursor");
const OFFSET: HeaderName = HeaderName::from_static("Inkwal-Offset");
const SIZE: HeaderName = HeaderName::from_static("Inkwal-Size");
const LOST: HeaderName = HeaderName::from_static("Inkwal-Lost");

/// More than all headers together take, which count against the server's limit.
pub(crate) const HEADER_BYTES: usize = 384;

/// How far a message, with all before it, carries the journal.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Mark {
    pub(crate) cursor: Cursor,
    /// Set if the rest of the cursor's event has yet to follow.
    pub(crate) partial: Option<Partial>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Partial {
    pub(crate) sent_bytes: usize,
    pub(crate) size_bytes: usize,
}

impl Mark {
    /// `None` for a message that no forwarder wrote.
    pub(crate) fn of(message: &StreamMessage) -> Option<Self> {
        let cursor = message.headers.get(CURSOR)?.as_str().parse().ok()?;
        let number = |name| message.headers.get(name)?.as_str().parse::<usize>().ok();
        let partial = number(OFFSET).zip(number(SIZE)).map(|(offset, size_bytes)| Partial {
            sent_bytes: offset.saturating_add(message.payload.len()),
            size_bytes,
        });
        Some(Mark { cursor, partial: partial.filter(|part| part.sent_bytes < part.size_bytes) })
    }
}

/// The first and last sequence numbers of what the journal lost just before a message.
pub(crate) type Lost = (Seq, Seq);

#[derive(Debug)]
pub(crate) struct Message {
    pub(crate) subject: Subject,
    pub(crate) content: PublishMessage,
}

impl Message {
    pub(crate) fn new(subject: Subject, body: Bytes, cursor: Cursor, lost: Option<Lost>) -> Self {
        let mut content = PublishMessage::build().payload(body).header(CURSOR, cursor.to_string());
        if let Some((first, last)) = lost {
            content = content.header(LOST, format!("{first}-{last}"));
        }
        Message { subject, content }
    }

    /// Marks it as the part from `offset` on of a body of `size_bytes`.
    pub(crate) fn into_part(self, offset: usize, size_bytes: usize) -> Self {
        let content = self.content.header(OFFSET, offset.to_string());
        Message { content: content.header(SIZE, size_bytes.to_string()), ..self }
    }
}
