//! Finds the events of the streams that the settings name.
//!
//! A summary has room for only so many names, and any producer can use them up. Retention then
//! knows nothing of the other streams. For those that the settings name, it reads the segment.

use std::collections::BTreeSet;

use inkwal_proto::Seq;
use inkwal_wal::Error;
use inkwal_wal::raw::Segment;

use crate::index::{Catalog, Summary, Walk};
use crate::journal::LastEvents;

/// The last event of each stream in a segment. A damaged segment may have ended in any of them.
pub(super) fn last_events(
    catalog: &Catalog,
    segment: Segment,
    summary: Option<&Summary>,
    streams: &BTreeSet<String>,
) -> LastEvents {
    let each = |last: &dyn Fn(&[u8]) -> Seq| {
        LastEvents::from_iter(
            streams.iter().map(|name| (name.clone().into(), last(name.as_bytes()))),
        )
    };
    let known = summary.and_then(|summary| match summary.unnamed.events {
        0 => Some(each(&|name| summary.streams.get(name).map_or(Seq(0), |tally| tally.last))),
        _ => search(catalog, segment, each(&|_| Seq(0))).ok(),
    });
    known.unwrap_or_else(|| each(&|_| Seq(segment.end_seq.0 - 1)))
}

/// While a hold or a consumer keeps a segment, retention comes back to it ten times a second. So
/// the catalog keeps the answer, until an erasure changes the segment.
fn search(catalog: &Catalog, segment: Segment, mut last: LastEvents) -> Result<LastEvents, Error> {
    let earlier = catalog.searched(&segment);
    if earlier.keys().eq(last.keys()) {
        return Ok(earlier);
    }
    let log = catalog.reader.open(&segment)?;
    let mut walk = Walk::new(&log, segment);
    while let Some(found) = walk.next_event()? {
        if let Some(last) = last.get_mut(found.event.stream) {
            *last = found.seq;
        }
    }
    catalog.keep_searched(&segment, last.clone());
    Ok(last)
}
