//! Makes sure that a record explains each gap in the sequence numbers, without reading every
//! segment. This is what keeps a plain read from skipping a missing segment in silence.

use inkwal_proto::{Hash, Seq};

use super::accounts::{Account, Cause};
use crate::format::{Origin, Segment};
use crate::read::{Reader, Scanner};
use crate::{Damage, Error};

/// A place where the log skips sequence numbers.
struct Skip {
    /// The first of them.
    first: Seq,
    /// The chain hash before them, or `None` at the start of the log.
    previous: Option<Hash>,
    /// The segment after them, and the chain hash with which that starts.
    next: Segment,
    hash: Hash,
}

impl Skip {
    fn is_explained_by(&self, account: &Account) -> bool {
        let here = (self.next.first_seq, self.hash);
        match account.cause {
            Cause::Cut(skipped) => {
                self.could_be_a_cut()
                    && (skipped.first, Seq(skipped.last.0.wrapping_add(1))) == (self.first, here.0)
            }
            Cause::Erasure => false,
            Cause::Retention { first_kept, hash } => {
                self.previous.is_none() && (first_kept, hash) == here
            }
            Cause::Repair { previous, first_kept, hash, lost } => {
                (first_kept, hash) == here && (previous, lost) == (self.previous, self.next.lost)
            }
        }
    }

    /// Whether the chain goes on unbroken, so that no commit is missing.
    fn could_be_a_cut(&self) -> bool {
        self.previous == Some(self.hash)
    }
}

/// Looks for the record of each gap. `retained_from` may know the sequence number from which
/// retention has kept the log, which saves a search for that record.
pub(crate) fn check_gaps(
    reader: &Reader,
    retained_from: &dyn Fn(&Reader) -> Option<Seq>,
) -> Result<(), Error> {
    let segments = Vec::from_iter(reader.view().segments());
    let mut skips = find_skips(reader, &segments)?;

    // A cut or a repair is recorded in the first commit of the segment that it starts.
    for segment in
        segments.iter().filter(|segment| matches!(segment.origin, Origin::Cut | Origin::Repair))
    {
        strike_out(&mut skips, reader, segment, 1)?;
    }
    skips.retain(|it| it.previous.is_some() || retained_from(reader) < Some(it.next.first_seq));
    // The record of a cut waits for room on a full disk, and no commit comes before it.
    let last_used = segments.iter().rposition(|segment| !segment.is_empty());
    let unused = &segments[last_used.map_or(0, |index| index + 1)..];
    skips.retain(|skip| !(skip.could_be_a_cut() && unused.contains(&skip.next)));

    for segment in segments.iter().rev() {
        strike_out(&mut skips, reader, segment, usize::MAX)?;
    }
    let Some(Skip { first, next, .. }) = skips.first() else { return Ok(()) };
    let what = "events are missing before this segment, and no record accounts for that";
    let damage = Damage::new(reader.store().segment(next), 0, what);
    Err(damage.affecting(*first, Some(next.first_seq)).into())
}

fn find_skips(reader: &Reader, segments: &[Segment]) -> Result<Vec<Skip>, Error> {
    let mut skips = Vec::new();
    for (index, &next) in segments.iter().enumerate() {
        let before = index.checked_sub(1).map(|index| &segments[index]);
        let first = before.map_or(Seq(1), |before| before.end_seq);
        if first < next.first_seq {
            let previous = before.map(|before| last_hash(reader, before)).transpose()?;
            skips.push(Skip { first, previous, next, hash: reader.open(&next)?.header.start.hash });
        }
    }
    Ok(skips)
}

/// The chain hash at a sealed segment's end. Its last commit is found by searching backwards.
fn last_hash(reader: &Reader, segment: &Segment) -> Result<Hash, Error> {
    let scanner = Scanner::new(reader.open(segment)?, *segment);
    let (header, mut offset) = (&scanner.file().header, segment.end_offset);
    while offset > header.start.offset {
        offset -= u64::from(header.alignment);
        if let Some(last) = scanner.header_at(offset)?
            && (offset + u64::from(last.padded_bytes), last.end_seq())
                == (segment.end_offset, segment.end_seq)
        {
            return Ok(last.hash);
        }
    }
    match segment.is_empty() && segment.end_seq == segment.first_seq {
        true => Ok(header.start.hash),
        false => Err(scanner.damage("the segment does not end as the manifest says")),
    }
}

/// Removes the skips that a segment's first `commits` commits explain.
fn strike_out(
    skips: &mut Vec<Skip>,
    reader: &Reader,
    segment: &Segment,
    commits: usize,
) -> Result<(), Error> {
    if skips.is_empty() {
        return Ok(());
    }
    let mut scanner = Scanner::new(reader.open(segment)?, *segment);
    for _ in 0..commits {
        let Some(commit) = scanner.next_commit()?.filter(|_| !skips.is_empty()) else { break };
        for account in Account::all_in(&commit).unwrap_or_default() {
            skips.retain(|skip| !skip.is_explained_by(&account));
        }
    }
    Ok(())
}
