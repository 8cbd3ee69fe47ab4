//! Looks for an index that would make a reader miss events of a log that is itself whole.

use indicatif::ProgressBar;
use inkwal_wal::Error;
use inkwal_wal::raw::{Access, Report, SegmentFile, Store, in_parallel};

use crate::index::{self, Verdict};

pub(super) fn check(store: &Store, report: &mut Report, bar: &ProgressBar) -> Result<(), Error> {
    let Some(head) = report.head.filter(|_| report.faults.is_empty()) else { return Ok(()) };
    let segments = &report.segments;
    bar.set_message("indexes");
    bar.reset();
    bar.set_length(segments.iter().map(|segment| segment.end_offset).sum());
    let verdicts = in_parallel(segments.len(), |number| {
        // The cache must stay clear of a file that is under direct writes.
        let access = if number + 1 == segments.len() { Access::ReadDevice } else { Access::Read };
        let log = SegmentFile::open(store, head.journal, &segments[number], access, None)?;
        index::check(store, &log, segments[number], &mut |bytes| bar.inc(bytes))
    });
    for verdict in verdicts {
        match verdict {
            Ok(Verdict::Misleading(mut damage)) => {
                damage.what += " (delete it, and the daemon builds another)";
                report.faults.push(damage);
            }
            // Readers notice a page that fails its CRC, and read the log instead.
            Ok(Verdict::Sound | Verdict::Damaged) => {}
            // Retention has taken the segment since it was checked.
            Err(Error::Missing(_)) => {}
            Err(Error::Damaged(damage)) => report.faults.push(damage),
            Err(error) => return Err(error),
        }
    }
    Ok(())
}
