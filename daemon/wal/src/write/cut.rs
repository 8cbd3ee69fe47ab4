//! The writes that recovery must still make before the first append: it cuts a torn commit, and
//! records that it did.
//!
//! First the torn bytes are copied to the quarantine. Then a new segment is listed with the origin
//! `Cut`, and last its first commit records the cut. So a cut that is listed and has no commit after
//! it still needs its record, however often a crash has interrupted these steps.

use inkwal_proto::{Event, JOURNAL_STREAM};

use super::writer::Writer;
use crate::check::Tear;
use crate::disk::Access;
use crate::format::{Origin, Segment};
use crate::store::{Room, full_if_out_of_space};
use crate::{Error, WriteMode};

impl Writer {
    pub(super) fn finish_recovery(&mut self, room: Room) -> Result<(), Error> {
        if !self.is_recovered {
            let result = self.prepare_segment(room).and_then(|()| self.record_cuts(room));
            self.background.guard(result)?;
            self.is_recovered = true;
        }
        Ok(())
    }

    fn prepare_segment(&mut self, room: Room) -> Result<(), Error> {
        let is_plain = !self.active.is_compressed;
        let (next_seq, origin) = match self.tear {
            Some(tear) => {
                room.check(&self.store, tear.bytes + 2 * self.segment_overhead_bytes())?;
                self.quarantine(tear).map_err(full_if_out_of_space)?;
                (tear.resume_seq, Origin::Cut)
            }
            // This mode writes at the end of the file, so it must cut off any zeros that a direct
            // mode has left there.
            None if is_plain && self.mode == WriteMode::Fsync => return self.trim(),
            None if is_plain && self.active.header.alignment == self.alignment => return Ok(()),
            None => {
                room.check(&self.store, self.segment_overhead_bytes())?;
                (self.view.tip.next_seq, Origin::Rotation)
            }
        };
        let next = self.prepare_next(next_seq, origin)?;
        self.switch_to(next)?;
        self.tear = None;
        Ok(())
    }

    fn quarantine(&self, tear: Tear) -> Result<(), Error> {
        let segment = self.view.active();
        let mut bytes = vec![0; tear.bytes as usize];
        let file = self.store.open(&self.store.segment(&segment), Access::ReadDevice)?;
        file.read_at(&mut bytes, segment.end_offset)?;
        self.store.create_dir(&self.store.quarantine())?;
        let path = self.store.quarantine().join(quarantine_name(&segment));
        self.store.replace(&path, Access::Create, &bytes)
    }

    fn record_cuts(&mut self, room: Room) -> Result<(), Error> {
        let newest_first = self.view.segments().rev();
        let mut records: Vec<_> = (newest_first.clone().zip(newest_first.skip(1)))
            .take_while(|(after, _)| after.is_empty())
            .filter(|(after, _)| after.origin == Origin::Cut)
            .map(|(after, torn)| cut_record(&torn, &after))
            .collect();
        records.reverse();
        if !records.is_empty() {
            self.begin_here(self.body_bytes(&records), room)?.commit_own(&records)?;
        }
        Ok(())
    }
}

fn quarantine_name(torn: &Segment) -> String {
    format!("{}.{}.torn", torn.file_name(), torn.end_offset)
}

fn cut_record(torn: &Segment, after: &Segment) -> Event {
    let (first, last) = (torn.end_seq, after.first_seq.0 - 1);
    let message =
        format!("cut a torn, unacknowledged commit and skipped numbers {first} to {last}");
    Event::message(message)
        .in_stream(JOURNAL_STREAM)
        .field("PRIORITY", 5)
        .field("KIND", "cut")
        .field("FIRST_SKIPPED", first)
        .field("LAST_SKIPPED", last)
        .field("QUARANTINE", quarantine_name(torn))
}
