//! Decides what a repair would do, and changes nothing.

use std::path::PathBuf;

use inkwal_proto::{Gap, Seq};

use super::goal::Goal;
use super::image::Image;
use super::inventory::{Evidence, Inventory};
use super::numbers::Numbers;
use super::salvage::{Content, Part, Removal, Salvage};
use super::tail::Tail;
use crate::Error;
use crate::check::check_journal;
use crate::disk::Lock;
use crate::format::{FORMAT_VERSION, Identity, Origin, SEGMENT_HEADER_BYTES, Segment, Tip};
use crate::host::Host;
use crate::recover::{Progress, check_as_a_start_would};
use crate::store::Store;

/// A repair that is ready to be applied. It holds the journal's lock, and displays as its plan.
#[derive(Debug)]
pub struct Repair {
    pub(super) store: Store,
    pub(super) identity: Identity,
    pub(super) host: Host,
    /// The format of the new manifest.
    pub(super) version: u32,
    pub(super) cause: RepairCause,
    /// Why a start would refuse.
    pub(super) refusal: Option<Error>,
    /// The log to be, each part with its manifest entry. The last is for the repair's record.
    pub(super) segments: Vec<(Segment, Part)>,
    pub(super) removals: Vec<Removal>,
    pub(super) unnamed: Vec<PathBuf>,
    /// The lost numbers that no earlier repair has recorded.
    pub(super) losses: Vec<Gap>,
    /// Whether the log starts where the journal does, or where a kept retention record says.
    pub(super) start_is_recorded: bool,
    _lock: Lock,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum RepairCause {
    Damage,
    DropAfter,
    Restored,
}

impl Repair {
    /// Examines a stopped journal. `None` if it needs nothing.
    pub fn plan(
        store: Store,
        goal: &Goal,
        mut host: Host,
        progress: Progress<'_>,
    ) -> Result<Option<Self>, Error> {
        if !store.exists(&store.identity)? || !store.exists(&store.wal())? {
            check_journal(&store)?;
        }
        let _lock = store.lock()?;
        let identity = Identity::load(&store)?;
        let inventory = Inventory::take(&store, &identity)?;
        let refusal = match check_as_a_start_would(&store, &identity) {
            Err(error @ Error::Io { .. }) if !error.is_unreadable() => return Err(error),
            result => result.err(),
        };

        let now_us = (host.now_us)();
        let mut salvage = Salvage::new(&identity, &inventory, goal, &mut host);
        for (done, source) in inventory.sources.iter().enumerate() {
            progress(done as u64, inventory.sources.len() as u64);
            salvage.sift(&store, source)?;
        }
        let seen = std::mem::take(&mut salvage.seen);
        inventory.check_it_is_ours(&store, seen.announced_end > Seq(0))?;
        let drops = goal.drop_after.is_some_and(|last| last.0 < seen.good_end.0.saturating_sub(1));
        let cause = match () {
            () if goal.restored => RepairCause::Restored,
            () if drops => RepairCause::DropAfter,
            () if refusal.is_some() || seen.false_content => RepairCause::Damage,
            () => return Ok(None),
        };

        let numbers = Numbers::new(&inventory, &seen.earlier);
        let mut entries = numbers.entries(&salvage.parts);
        let tail = Tail::judge(&inventory, &seen, goal.restored, now_us);
        let kept_end = salvage.parts.last().map_or(Seq(1), |part| part.end.next_seq);
        let lost = numbers.lost_in(kept_end..tail.lost_end, true);

        // Two checkpoints of one tree must never contradict, so it goes on only if all is there.
        let all_signed = match inventory.head {
            Evidence::Mark { .. } => seen.met_mark,
            Evidence::Void => true,
            Evidence::Lost(_) => false,
        };
        let gaps = entries.iter().filter_map(|entry| entry.lost).chain(lost);
        let losses = Vec::from_iter(gaps.filter(|gap| !numbers.recorded.contains(gap)));
        let mut joins = salvage.parts.windows(2).map(|pair| (pair[0].end.hash, pair[1].start.hash));
        let unbroken = joins.all(|join| join.0 == join.1 || seen.earlier.breaks.contains(&join));
        let same_tree = all_signed && unbroken && losses.is_empty() && !drops && !goal.restored;

        let start = salvage.new_start(tail.resume_seq, None, same_tree);
        entries.push(Segment { lost, ..Segment::starting(&start, Origin::Repair) });
        let Salvage { mut parts, mut removals, .. } = salvage;
        parts.push(Part { end: start.clone(), start, content: Content::Kept(None) });
        for path in inventory.strays {
            let bytes = Image::load(&store, &path, u64::MAX)?.used_bytes();
            removals.push(Removal { path, offset: 0, bytes, compressed: None });
        }
        let listed_version = inventory.manifest.as_ref().map_or(1, |manifest| manifest.version);
        let needs_format_2 = seen.has_compressed || !seen.earlier.erasures.is_empty();
        let version = if needs_format_2 { FORMAT_VERSION } else { listed_version };
        let first = &parts[0].start;
        let start_is_recorded = Tip::first(identity.journal).links_to(first, Origin::Rotation)
            || seen.earlier.starts.contains(&(first.next_seq, first.hash));
        let (segments, unnamed) = (entries.into_iter().zip(parts).collect(), inventory.unnamed);
        Ok(Some(Repair {
            store,
            identity,
            host,
            version,
            cause,
            refusal,
            segments,
            removals,
            unnamed,
            losses,
            start_is_recorded,
            _lock,
        }))
    }

    /// The free space that it needs. Nothing is given back until its last step.
    pub fn needed_bytes(&self) -> u64 {
        let removed = self.removals.iter().map(|removal| match removal.compressed {
            // Its copy in the quarantine, and what stays of it with new parity.
            Some(file) => 2 * file.file_bytes + 8 * SEGMENT_HEADER_BYTES,
            None => removal.bytes + SEGMENT_HEADER_BYTES,
        });
        let written = self.segments.iter().map(|(segment, part)| match part.content {
            // Its entry in two manifests, and perhaps an event.
            Content::Kept(_) => 1024,
            Content::Copied(..) | Content::Split(_) => segment.end_offset + SEGMENT_HEADER_BYTES,
        });
        removed.chain(written).sum::<u64>() + 16 * SEGMENT_HEADER_BYTES
    }
}
