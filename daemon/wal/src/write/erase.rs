//! The first and the last step of an erasure: its record, and the files that no rewrite reaches.
//!
//! The record is the decision. It starts a segment with the origin `Erasure`, where even a start
//! that reads little finds it, and goes on to rewrite whatever still holds its events.

use inkwal_proto::{Event, JOURNAL_STREAM, Seq, SeqSet};

use super::writer::Writer;
use crate::Error;
use crate::format::{EVENT_OVERHEAD_BYTES, Erasure, Origin, RECORD_OVERHEAD_BYTES};
use crate::host::Sender;
use crate::read::Reader;
use crate::store::Room;

impl Writer {
    /// Records that `sender` has erased these events, which seals their segments. Readers no longer
    /// get them from here on. Returns the record's sequence number.
    pub fn record_erasure(
        &mut self,
        sender: &Sender,
        events: &SeqSet,
        reason: &str,
    ) -> Result<Seq, Error> {
        let count = inkwal_proto::units::show_count(events.count(), "event");
        let record = Event::message(format!("erased {count}: {reason}"))
            .in_stream(JOURNAL_STREAM)
            .field("PRIORITY", 4)
            .field("KIND", "erasure")
            .field("ERASED", events)
            .field("COUNT", events.count())
            .field("REASON", reason);
        let overhead = EVENT_OVERHEAD_BYTES + RECORD_OVERHEAD_BYTES;
        let body_bytes = overhead + sender.size_bytes() + record.size_bytes();

        self.background.check()?;
        self.finish_recovery(Room::Shared)?;
        Room::Shared.check(&self.store, self.segment_overhead_bytes() + body_bytes as u64)?;
        self.raise_format()?;
        let next = self.prepare_next(self.view.tip.next_seq, Origin::Erasure);
        let switched = next.and_then(|next| self.switch_to(next));
        self.background.guard(switched)?;

        let mut draft = self.begin_here(body_bytes, Room::Reserve)?;
        draft.hash_and_add(sender, &record);
        let record = draft.commit()?.first_seq;
        self.reader.erasures().add(&Erasure { record, events: events.clone() });
        Ok(record)
    }
}

/// Deletes the files that may hold a copy of any event and are no part of the log: the quarantine's,
/// those that an interrupted restore left, and older segments that the manifest does not list.
pub fn delete_copies(reader: &Reader, keeps_quarantine: bool) -> Result<(), Error> {
    let (store, view) = (reader.store(), reader.view());
    // A restore holds the folder's lock, so none is under way.
    let (staged, mut paths) = (store.restore_staging(), Vec::new());
    let quarantine = (!keeps_quarantine).then(|| store.quarantine());
    for folder in [staged.wal(), staged.quarantine()].into_iter().chain(quarantine) {
        if store.exists(&folder)? {
            // A killed attempt may have deleted a file, which a power cut would still bring back.
            store.sync_dir(&folder)?;
            paths.extend(store.list(&folder)?.iter().map(|name| folder.join(name)));
        }
    }
    let listed = Vec::from_iter(view.segments().map(|segment| segment.file_name()));
    // Names sort by sequence number, and a rotation that is under way makes a later one.
    let is_older = |name: &String| *name < view.manifest.active.file_name();
    for name in store.list(&store.wal())?.iter().filter(|name| name.ends_with(".wal")) {
        if is_older(name) && !listed.contains(name) {
            paths.push(store.wal().join(name));
        }
    }
    paths.iter().try_for_each(|path| store.ensure_removed(path))
}
