//! Legal holds, which keep a stream's events from being removed.
//!
//! The configuration says which holds are wanted. Those that have been recorded are kept among the
//! consumers, under a uid that no user has, so that a change is noticed even across a restart.

use std::collections::BTreeSet;

use inkwal_proto::{Event, JOURNAL_STREAM, Seq};
use inkwal_wal::Error;
use inkwal_wal::raw::Room;

use super::group_commit::Journal;
use super::retained::{ConsumerId, Retained, Saved};
use super::state::Note;

const UID: u32 = u32::MAX;
const PREFIX: &str = "hold:";
/// A position that keeps no event by itself.
const POSITION: Saved = Saved { seq: Seq(u64::MAX - 1), keep_from: None };

/// Whether one of these holds is on this stream, or on the whole journal.
pub(crate) fn is_held(holds: &BTreeSet<String>, stream: &[u8]) -> bool {
    holds.iter().any(|held| held == "*" || held.as_bytes() == stream)
}

impl ConsumerId {
    pub(crate) fn is_hold(&self) -> bool {
        self.uid == UID
    }
}

impl Retained {
    /// The holds that are recorded as set.
    pub(crate) fn holds(&self) -> BTreeSet<String> {
        let ids = self.consumers.keys().filter(|id| id.is_hold());
        ids.filter_map(|id| id.name.strip_prefix(PREFIX)).map(String::from).collect()
    }
}

/// Records each hold that has been set or lifted since the last record.
pub(crate) fn record_holds(journal: &mut Journal, wanted: &BTreeSet<String>) -> Result<(), Error> {
    let (recorded, sender) = (journal.state.retained.holds(), journal.writer.host().sender.clone());
    for stream in wanted.difference(&recorded).chain(recorded.difference(wanted)) {
        let saved = wanted.contains(stream).then_some(POSITION);
        let state = if saved.is_some() { "set" } else { "lifted" };
        let event = Event::message(format!("the legal hold on {stream:?} is {state}"))
            .in_stream(JOURNAL_STREAM)
            .field("PRIORITY", 5)
            .field("KIND", "hold")
            .field("STREAM", stream)
            .field("STATE", state);
        let id = ConsumerId { uid: UID, name: format!("{PREFIX}{stream}") };
        journal.record(&sender, &event, Note::Consumer { id, saved }, Room::Reserve)?;
    }
    Ok(())
}
