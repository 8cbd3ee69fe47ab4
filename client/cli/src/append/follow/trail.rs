//! Decides which file a position lies in, which file comes after it, and what may be missing
//! between the two.

use std::cmp::Reverse;
use std::io::{self, Read};
use std::mem::discriminant;
use std::time::SystemTime;

use super::folder::{Listing, Rank, Sibling, TEMPORARY};
use super::logfile::{LogFile, nanoseconds};
use super::position::Position;

/// Some compressors keep a file's time only to the second.
const TIME_SLACK_NS: u64 = 2_000_000_000;

/// Lines that may not be in the journal.
#[derive(Debug)]
pub(super) struct Gap {
    /// The value of `SOURCE_GAP`.
    pub(super) kind: &'static str,
    pub(super) cause: String,
}

/// The file that holds a position.
#[derive(Debug)]
pub(super) struct Found {
    pub(super) log: LogFile,
    pub(super) is_live: bool,
    rank: Option<Rank>,
}

/// What comes after a file.
#[derive(Debug, Default)]
pub(super) struct Onward {
    /// The next file that has content, and whether it is the live one.
    pub(super) next: Option<(LogFile, bool)>,
    pub(super) gaps: Vec<Gap>,
}

#[derive(Debug)]
pub(super) struct Trail<'a> {
    pub(super) listing: &'a Listing,
    pub(super) position: &'a Position,
}

impl Trail<'_> {
    /// Whether the file that was read at the path is still there. If the position is no longer in
    /// it, then it was truncated.
    pub(super) fn is_same_live_file(&self) -> bool {
        self.listing.live.as_ref().is_some_and(|live| live.identity == self.position.live_file)
    }

    /// Only content proves that a file is the one. Identity and time choose among several that
    /// begin with the same bytes.
    pub(super) fn find(&self) -> io::Result<Option<Found>> {
        let Trail { listing, position } = *self;
        let mut live = listing.live.as_ref().filter(|live| {
            !position.is_closed && (live.identity == position.file || !self.is_same_live_file())
        });
        if let Some(log) = live
            && !self.holds_position(log)?
        {
            live = None;
        }
        // Once the clock has been set back, a later write leaves a file with an earlier time.
        let is_set_back = nanoseconds(Ok(SystemTime::now())) + TIME_SLACK_NS < position.modified_ns;
        let recent =
            |it: &&Sibling| is_set_back || it.modified_ns + TIME_SLACK_NS >= position.modified_ns;
        let is_own = |it: &Sibling| it.identity == position.file;
        let mut candidates =
            Vec::from_iter(listing.siblings.iter().filter(|it| is_own(it) || recent(it)));
        candidates.sort_by_key(|it| {
            let is_older = it.modified_ns < position.modified_ns;
            (!is_own(it), is_older, it.modified_ns.abs_diff(position.modified_ns))
        });
        for sibling in candidates.into_iter().filter(|it| it.can_be_unpacked) {
            let is_rotated = sibling.rank.is_some() && sibling.modified_ns >= position.modified_ns;
            // An editor's backup, or an older file that begins alike, yields to the file at the path.
            if live.is_some() && !is_rotated {
                continue;
            }
            let log = sibling.open()?;
            let is_mere_copy = match live {
                Some(live) if live.identity == position.file => log.is_front_of(live)?,
                _ => false,
            };
            if !is_mere_copy && self.holds_position(&log)? {
                return Ok(Some(Found { log, is_live: false, rank: sibling.rank.clone() }));
            }
        }
        Ok(live.map(|log| Found { log: log.clone(), is_live: true, rank: None }))
    }

    pub(super) fn holds_position(&self, log: &LogFile) -> io::Result<bool> {
        let edges = log.edges(self.position.read_bytes)?;
        Ok(edges.is_some_and(|edges| edges.fingerprint() == self.position.fingerprint))
    }

    /// What follows the file of the position, which is no longer the live one.
    pub(super) fn onward(&self, found: Option<&Found>) -> io::Result<Onward> {
        let mut onward = Onward::default();
        let own = found.and_then(|found| found.rank.as_ref());
        let mut next_rank = None;
        let newer = self.newer(found);
        onward.gaps.extend(found.map_or(Ok(None), |found| self.passed_over(found, &newer))?);
        for sibling in newer {
            let name = sibling.path.display();
            // A file that was compressed late may have a later time than a newer plain one.
            let is_out_of_order = sibling.modified_ns + TIME_SLACK_NS < self.position.modified_ns
                && found.is_some_and(|found| !found.log.is_compressed || sibling.is_compressed);
            if is_out_of_order {
                let cause =
                    format!("{name} is newer by its name but older by its time, and is not read");
                onward.gaps.push(Gap { kind: "skipped", cause });
                continue;
            }
            let log = sibling.open()?;
            match log.unpack().read(&mut [0; 16]) {
                Err(error) if error.raw_os_error().is_some() => return Err(error),
                Ok(0) => {}
                Ok(_) if self.is_still_being_copied(sibling, &log)? => {}
                Ok(_) if sibling.can_be_unpacked => {
                    (onward.next, next_rank) = (Some((log, false)), sibling.rank.as_ref());
                    break;
                }
                _ => onward
                    .gaps
                    .push(Gap { kind: "skipped", cause: format!("{name} cannot be unpacked") }),
            }
        }
        if let Some(Rank::Numbered(Reverse(own))) = own {
            let next = if let Some(Rank::Numbered(Reverse(next))) = next_rank { *next } else { 0 };
            let is_there = |number: &i64| {
                self.listing
                    .siblings
                    .iter()
                    .any(|it| it.rank == Some(Rank::Numbered(Reverse(*number))))
            };
            if let Some(number) = (next.max(0) + 1..*own).find(|number| !is_there(number)) {
                let cause = format!("the rotated file with the number {number} is gone");
                onward.gaps.push(Gap { kind: "missing", cause });
            }
        }
        let live = self.listing.live.clone().filter(|live| !live.opening.is_empty());
        onward.next = onward.next.or(live.map(|live| (live, true)));
        Ok(onward)
    }

    /// The rotated files after the position's, oldest first. Names decide where they can, since a
    /// late write or a copy changes a file's time.
    fn newer(&self, found: Option<&Found>) -> Vec<&Sibling> {
        let own = found.and_then(|found| found.rank.as_ref());
        let is_newer = |sibling: &&Sibling| match (&sibling.rank, own) {
            (None, _) => false,
            (_, Some(Rank::Unordered(_))) => sibling.modified_ns > self.position.modified_ns,
            (Some(rank), Some(own)) if discriminant(rank) == discriminant(own) => rank > own,
            _ => sibling.modified_ns > self.position.modified_ns,
        };
        let is_own = |it: &Sibling| found.is_some_and(|found| found.log.identity == it.identity);
        let mut newer = Vec::from_iter(self.listing.siblings.iter().filter(is_newer));
        newer.retain(|sibling| !is_own(sibling) && !self.is_previous(sibling));
        let kind = |sibling: &&Sibling| sibling.rank.as_ref().map(discriminant);
        let is_unordered = |sibling: &&Sibling| matches!(sibling.rank, Some(Rank::Unordered(_)));
        if newer.first().map(kind) != newer.last().map(kind) || newer.iter().any(is_unordered) {
            newer.sort_by_key(|sibling| sibling.modified_ns);
        }
        newer
    }

    fn is_previous(&self, sibling: &Sibling) -> bool {
        self.position.previous.is_some_and(|(identity, _)| identity == sibling.identity)
    }

    /// Notices a file that was written after the position's, though its name does not put it there.
    /// It may as well be an old one that was compressed late, so it is named and not read.
    fn passed_over(&self, found: &Found, newer: &[&Sibling]) -> io::Result<Option<Gap>> {
        for sibling in &self.listing.siblings {
            let is_known = sibling.identity == found.log.identity
                || self.is_previous(sibling)
                || newer.iter().any(|it| it.identity == sibling.identity);
            let is_suspect = sibling.modified_ns > self.position.modified_ns
                && (sibling.rank.is_some() || found.rank.is_none());
            if is_suspect && !is_known && !sibling.open()?.is_front_of(&found.log)? {
                let name = sibling.path.display();
                let cause =
                    format!("{name} is newer by its time but not by its name, and is not read");
                return Ok(Some(Gap { kind: "skipped", cause }));
            }
        }
        Ok(None)
    }

    /// Whether this is a copy of a file that has yet to be truncated or removed. Its lines are then
    /// read from the original.
    fn is_still_being_copied(&self, sibling: &Sibling, log: &LogFile) -> io::Result<bool> {
        let mut later = self.listing.siblings.iter().filter(|it| it.rank > sibling.rank);
        let is_temporary = |it: &Sibling| it.rank == Some(TEMPORARY);
        match (later.next(), &self.listing.live) {
            (Some(original), _) if is_temporary(original) => log.is_front_of(&original.open()?),
            (later, Some(live))
                if self.is_same_live_file()
                    && (later.is_none() || self.position.read_bytes == 0) =>
            {
                log.is_front_of(live)
            }
            _ => Ok(false),
        }
    }

    /// Notices lines that a slow writer added to the file before, after it was left.
    pub(super) fn late_writes(&self) -> Option<Gap> {
        let (identity, read_bytes) = self.position.previous?;
        let has_grown = |it: &&Sibling| it.identity == identity && it.size_bytes > read_bytes;
        let name = self.listing.siblings.iter().find(has_grown)?.path.display();
        let cause = format!(
            "{name} was written to after the next file was begun, and is not read past byte {read_bytes}"
        );
        Some(Gap { kind: "late", cause })
    }
}
