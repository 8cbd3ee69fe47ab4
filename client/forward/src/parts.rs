//! Turns an event into one message, or into parts if it is too large for one.

use bytes::Bytes;
use inkwal::Entry;

use crate::message::{Message, Partial};
use crate::names::Names;

/// About how much of a large event's JSON is held at a time.
pub(crate) const STRETCH_BYTES: usize = 2 << 20;

#[derive(Debug, Clone)]
pub(crate) struct Splitter {
    pub(crate) names: Names,
    /// The largest body of one message.
    pub(crate) part_bytes: usize,
}

impl Splitter {
    /// Adds the event's next messages to `out`, after what `sent` covers. If more are to come, it
    /// returns the `sent` of the next call.
    pub(crate) fn split(
        &self,
        entry: &Entry,
        sent: Option<Partial>,
        out: &mut Vec<Message>,
    ) -> Option<Partial> {
        let subject = self.names.events(entry.event().stream());
        let event_bytes = entry.event().size_bytes();
        if sent.is_none() && event_bytes <= self.part_bytes.min(STRETCH_BYTES) {
            let mut body = Vec::with_capacity(event_bytes + 512);
            inkwal::write_json(entry, &mut body);
            if body.len() <= self.part_bytes {
                out.push(Message::new(subject, body.into(), entry.cursor()));
                return None;
            }
        }
        // As JSON a byte takes up to six, which is too much to hold at once. Each stretch costs a
        // pass over the whole event, so a larger event gets larger stretches.
        let stretch_bytes = STRETCH_BYTES.max(event_bytes / 2).next_multiple_of(self.part_bytes);
        let start = sent.map_or(0, |sent| sent.sent_bytes);
        let mut stretch = Vec::with_capacity(stretch_bytes.min(6 * event_bytes));
        let wanted = start..start.saturating_add(stretch_bytes);
        let size_bytes = inkwal::write_json_range(entry, wanted, &mut stretch);
        if sent.is_some_and(|sent| sent.size_bytes != size_bytes) {
            // Another version wrote the first parts differently, so the event starts again.
            return self.split(entry, None, out);
        }

        stretch.shrink_to_fit();
        let stretch = Bytes::from(stretch);
        let offsets = (start..).step_by(self.part_bytes);
        for (part, offset) in stretch.chunks(self.part_bytes).zip(offsets) {
            let message = Message::new(subject.clone(), stretch.slice_ref(part), entry.cursor());
            let is_whole = part.len() == size_bytes;
            out.push(if is_whole { message } else { message.into_part(offset, size_bytes) });
        }
        let sent_bytes = start + stretch.len();
        (sent_bytes < size_bytes).then_some(Partial { sent_bytes, size_bytes })
    }
}
