//! Looks for an index that would make a reader miss events of a log that is itself whole.

use std::io::ErrorKind;

use indicatif::ProgressBar;
use inkwal_wal::Error;
use inkwal_wal::raw::{Access, Report, SegmentFile, Store, in_parallel};

use crate::index::{self, Verdict};
use crate::os::logging;

pub(super) fn check(store: &Store, report: &mut Report, bar: &ProgressBar) -> Result<(), Error> {
    let Some(head) = report.head.filter(|_| report.faults.is_empty()) else { return Ok(()) };
    warn_of_unreadable_indexes(store);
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

/// An index that this user cannot open goes unchecked, and could still mislead another user's read.
fn warn_of_unreadable_indexes(store: &Store) {
    let dir = store.dir.join("index");
    let open = |name: &String| store.open(&dir.join(name), Access::Read).map(drop);
    let failures = match store.list(&dir) {
        Ok(names) => Vec::from_iter(names.iter().filter_map(|name| open(name).err())),
        Err(error) => vec![error],
    };
    if let Some(error) = failures.iter().find(|error| !error.is_io(ErrorKind::NotFound)) {
        logging::warn(format_args!(
            "not every index was checked ({error}), so a plain read could miss events. Verify as \
             the journal's owner, or read with 'inkwal -D DIR --key KEY', which uses no index."
        ));
    }
}
