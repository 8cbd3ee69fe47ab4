//! One event of the journal, and how much of it the stream has shown so far.

use async_nats::Subject;
use inkwal::{Cursor, Entry};

use crate::message::Stored;
use crate::names::Names;

#[derive(Debug)]
pub(super) struct Expected {
    cursor: Cursor,
    subject: Subject,
    json: Vec<u8>,
    seen_bytes: usize,
}

impl Expected {
    pub(super) fn new(entry: &Entry, names: &Names) -> Self {
        let mut json = Vec::new();
        inkwal::write_json(entry, &mut json);
        let subject = names.events(entry.event().stream());
        Expected { cursor: entry.cursor(), subject, json, seen_bytes: 0 }
    }

    pub(super) fn seq(&self) -> u64 {
        self.cursor.seq().0
    }

    pub(super) fn is_complete(&self) -> bool {
        self.seen_bytes == self.json.len()
    }

    /// Takes a message that claims to hold this event or a part of it, and says what differs.
    pub(super) fn compare(&mut self, message: &Stored) -> Option<&'static str> {
        let (offset, size_bytes) = message.part();
        let end = offset.saturating_add(message.body.len());
        let difference = if message.cursor() != Some(self.cursor) {
            Some("cursor")
        } else if message.subject != self.subject {
            Some("subject")
        } else if size_bytes != self.json.len() || self.json.get(offset..end) != Some(&message.body)
        {
            Some("body")
        } else {
            None
        };
        if difference.is_some() {
            // An event that is listed as changed is not also listed as missing.
            self.seen_bytes = self.json.len();
        } else if offset <= self.seen_bytes {
            self.seen_bytes = self.seen_bytes.max(end);
        }
        difference
    }
}
