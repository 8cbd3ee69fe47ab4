//! Makes sure that a record explains each gap in the sequence numbers, without reading every
//! segment. This is what keeps a plain read from skipping a missing segment in silence.

use inkwal_proto::Seq;

use super::accounts::Account;
use crate::format::{Origin, Segment};
use crate::read::{Reader, Scanner};
use crate::{Damage, Error};

/// Looks for the record of each gap. `retained_from` may know the sequence number from which
/// retention has kept the log, which saves a search for that record.
pub(crate) fn check_gaps(
    reader: &Reader,
    retained_from: &dyn Fn(&Reader) -> Option<Seq>,
) -> Result<(), Error> {
    let segments = Vec::from_iter(reader.view().segments());
    let ends = [Seq(1)].into_iter().chain(segments.iter().map(|segment| segment.end_seq));
    let mut gaps = Vec::from_iter(ends.zip(&segments).filter(|(end, next)| *end < next.first_seq));

    // A cut or a repair is recorded in the first commit of the segment that it starts.
    for segment in segments.iter().filter(|segment| segment.origin != Origin::Rotation) {
        strike_out(&mut gaps, reader, segment, 1)?;
    }
    if gaps.first().is_some_and(|(_, next)| next.id == segments[0].id)
        && retained_from(reader) >= Some(segments[0].first_seq)
    {
        gaps.remove(0);
    }
    // The record of a cut waits for room on a full disk, and no commit comes before it.
    let last_used = segments.iter().rposition(|segment| !segment.is_empty());
    let unused = &segments[last_used.map_or(1, |index| index + 1)..];
    gaps.retain(|(_, next)| next.origin != Origin::Cut || !unused.contains(next));

    for segment in segments.iter().rev() {
        strike_out(&mut gaps, reader, segment, usize::MAX)?;
    }
    let Some((end, next)) = gaps.first() else { return Ok(()) };
    let what = "events are missing before this segment, and no record accounts for that";
    let damage = Damage::new(reader.store().segment(next), 0, what);
    Err(damage.affecting(*end, Some(next.first_seq)).into())
}

/// Removes the gaps that a segment's first `commits` commits explain. A gap is given by the
/// sequence number at which it starts and the segment that follows it.
fn strike_out(
    gaps: &mut Vec<(Seq, &Segment)>,
    reader: &Reader,
    segment: &Segment,
    commits: usize,
) -> Result<(), Error> {
    if gaps.is_empty() {
        return Ok(());
    }
    let first = reader.view().first_seq();
    let mut scanner = Scanner::new(reader.open(segment)?, *segment);
    for _ in 0..commits {
        let Some(commit) = scanner.next_commit()?.filter(|_| !gaps.is_empty()) else { break };
        for account in Account::all_in(&commit).unwrap_or_default() {
            gaps.retain(|(end, next)| !account.names_gap(*end, next, next.first_seq == first));
        }
    }
    Ok(())
}
