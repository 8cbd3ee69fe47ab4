//! The events by which a repair accounts for itself.

use inkwal_proto::{Event, Gap, JOURNAL_STREAM};

use super::plan::{Repair, RepairCause};
use crate::format::{Origin, Tip};

impl Repair {
    /// One event for each segment that does not plainly follow from what is before it. What earlier
    /// repairs said is said again, since their records may be among what is lost.
    pub(super) fn events(&self, quarantined: &[String]) -> Vec<Event> {
        let mut events = Vec::new();
        let mut before: Option<&Tip> = None;
        for (segment, part) in &self.segments {
            let before = before.replace(&part.end);
            // A cut's own record is the first commit of its segment.
            if segment.origin == Origin::Repair
                || segment.origin == Origin::Cut && segment.is_empty()
                || before.is_none() && !self.start_is_recorded
            {
                events.push(join_event(before, &part.start, segment.lost));
            }
        }
        let cause = match self.cause {
            RepairCause::Damage => "damage",
            RepairCause::DropAfter => "drop-after",
            RepairCause::Restored => "restored",
        };
        if let Some(own) = events.pop() {
            let own = own.field("CAUSE", cause);
            events.push(quarantined.iter().fold(own, |own, name| own.field("QUARANTINE", name)));
        }
        events
    }
}

fn join_event(before: Option<&Tip>, after: &Tip, lost: Option<Gap>) -> Event {
    let loss = lost.map_or("no event is known to be lost".to_owned(), |lost| {
        format!("any events from {} to {} are lost", lost.first, lost.last)
    });
    let verb = if before.is_some() { "goes on" } else { "starts" };
    let message = format!("after a repair the log {verb} at {}: {loss}", after.next_seq);
    let mut event = (Event::message(message).in_stream(JOURNAL_STREAM))
        .field("PRIORITY", if lost.is_some() { 3 } else { 4 })
        .field("KIND", "repair");
    if let Some(lost) = lost {
        event = event.field("FIRST_LOST", lost.first).field("LAST_LOST", lost.last);
    }
    if let Some(before) = before {
        event = event.field("PREVIOUS_HASH", before.hash);
    }
    event.field("FIRST_KEPT", after.next_seq).field("CHAIN_HASH", after.hash)
}
