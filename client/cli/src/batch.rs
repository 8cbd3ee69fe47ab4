//! Gathers events, and measures them as the daemon does against `max_batch_size`.

use inkwal::Event;
use inkwal_proto::wire::MIN_EVENT_BYTES;

#[derive(Debug, Default)]
pub(crate) struct Batch {
    events: Vec<Event>,
    size_bytes: usize,
}

impl Batch {
    pub(crate) fn events(&self) -> &[Event] {
        &self.events
    }

    /// Whether it would still be within the limit with this event too.
    pub(crate) fn has_room(&self, event: &Event, limit_bytes: usize) -> bool {
        let at_least = (self.events.len() + 1) * MIN_EVENT_BYTES;
        (self.size_bytes + size_in_batch(event)).max(at_least) <= limit_bytes
    }

    pub(crate) fn push(&mut self, event: Event) {
        self.size_bytes += size_in_batch(&event);
        self.events.push(event);
    }

    pub(crate) fn clear(&mut self) {
        self.events.clear();
        self.size_bytes = 0;
    }
}

/// The length in front of an event has seven bits to a byte.
fn size_in_batch(event: &Event) -> usize {
    event.size_bytes() + event.size_bytes().max(1).ilog2() as usize / 7 + 1
}
