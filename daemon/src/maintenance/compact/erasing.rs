//! The steps after an erasure's record, in order. Each may be interrupted and taken again.
//!
//! An erasure counts as unfinished for as long as a segment holds one of its events. So all else
//! that may hold them goes first, and those segments are rewritten last.

use inkwal_wal::Error;
use inkwal_wal::raw::{self, Commit, Identity, Reader, Rewrite, Scanner, Segment};

use crate::index::Catalog;
use crate::journal::{Journal, snapshot_has_key_of};

/// How many segments still hold an erased event.
pub(crate) fn segments_left(reader: &Reader) -> u64 {
    reader.view().segments().filter(|segment| reader.erasures().is_pending(segment)).count() as u64
}

pub(crate) fn is_unfinished(reader: &Reader) -> bool {
    !reader.erasures().events().is_empty() && segments_left(reader) > 0
}

/// Signs the record, and starts a segment with a snapshot that knows nothing of the erased events'
/// content. No start needs an older note after that, so those can be erased too.
pub(crate) fn prepare_journal(journal: &mut Journal) -> Result<(), Error> {
    journal.writer.background().mark()?;
    let erased = journal.writer.reader().erasures().events();
    journal.snapshot_without_content_of(&erased)
}

/// Deletes the copies outside the log, and lists the segments to rewrite. Under a legal hold the
/// quarantine stays, since it may have the only copy of a held event.
pub(crate) fn plan(reader: &Reader, has_hold: bool) -> Result<Vec<Segment>, Error> {
    raw::delete_copies(reader, has_hold)?;
    let (view, erased) = (reader.view(), reader.erasures().events());
    let is_pending = |segment: &Segment| reader.erasures().is_pending(segment);
    let later = view.manifest.sealed.iter().copied().skip_while(|segment| !is_pending(segment));
    let (pending, others): (Vec<_>, Vec<_>) = later.partition(is_pending);
    let mut segments = Vec::new();
    for segment in others {
        let mut scanner = Scanner::new(reader.open(&segment)?, segment);
        if scanner.next_commit()?.is_some_and(|first| snapshot_has_key_of(&first, &erased)) {
            segments.push(segment);
        }
    }
    Ok([segments, pending].concat())
}

/// Deletes a segment's index, and writes its new file.
pub(crate) fn prepare_segment(
    catalog: &Catalog,
    identity: &Identity,
    segment: Segment,
    advance: &mut dyn FnMut(u64),
) -> Result<Rewrite, Error> {
    let (reader, erased) = (&catalog.reader, catalog.reader.erasures().events());
    if reader.erasures().is_pending(&segment) {
        catalog.delete_index(&segment)?;
    }
    let has_content = |commit: &Commit<'_>| snapshot_has_key_of(commit, &erased);
    Rewrite::prepare_erasing(reader, identity, segment, &has_content, advance)
}
