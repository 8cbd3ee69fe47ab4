//! Holds an index against its segment, by building it again.

use inkwal_wal::raw::{Segment, SegmentFile, Store};
use inkwal_wal::{Damage, Error};

use super::IndexFile;
use super::build::build;
use super::pages::PAGE_BYTES;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// All that a reader would use is right. A missing or a short index is sound too.
    Sound,
    /// Some pages fail their CRCs. Readers notice that, so it changes no answer.
    Damaged,
    /// A page passes its CRC and is not what the log gives: readers would believe it.
    Misleading(Damage),
}

/// Checks a segment's index, also while the daemon extends it. An error is the log's.
/// `progress` is told how many more bytes of the log have been read.
pub(crate) fn check(
    store: &Store,
    log: &SegmentFile,
    segment: Segment,
    progress: &mut dyn FnMut(u64),
) -> Result<Verdict, Error> {
    let index = IndexFile::open(store, log, segment);
    let Some(file) = &index.file else { return Ok(Verdict::Sound) };
    let mut verdict = Verdict::Sound;
    for stored in &index.runs {
        let (run, offset) = (&stored.run, stored.start_offset());
        let misleading = |offset| {
            let damage = Damage::new(file.path(), offset, "this index could hide events");
            Ok(Verdict::Misleading(damage.affecting(run.start.seq, Some(run.end.seq))))
        };
        let built = build(log, segment, (run.start, run.previous), run.end.offset)?;
        progress(run.end.offset - run.start.offset);
        if built.run != *run {
            return misleading(offset);
        }
        let mut found = vec![0; built.bytes.len() - PAGE_BYTES];
        // What cannot be read stays zeros, which fail a page's CRC here as for any reader.
        let _ = file.read_at(&mut found, stored.body.offset);
        let pages = found.chunks(PAGE_BYTES).zip(built.bytes.chunks(PAGE_BYTES).skip(1));
        for (number, (page, _)) in pages.enumerate().filter(|(_, (page, right))| page != right) {
            if stored.body.is_sound(number, page) {
                return misleading(stored.body.offset + (number * PAGE_BYTES) as u64);
            }
            verdict = Verdict::Damaged;
        }
    }
    Ok(verdict)
}
