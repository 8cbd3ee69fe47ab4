//! Picks the good commits out of what is left, in order, as the parts of a new log.

use std::collections::HashMap;
use std::path::PathBuf;

use inkwal_proto::{Hash, Problem, Reason, Seq};

use super::earlier::Earlier;
use super::goal::Goal;
use super::image::{Compressed, Find, Image, SECTOR_BYTES, repadded};
use super::inventory::{Inventory, Source};
use super::made::Made;
use crate::Error;
use crate::format::{
    Commit, CommitHeader, Identity, Origin, SEGMENT_HEADER_BYTES, SegmentId, Tip, TreeId,
};
use crate::host::Host;
use crate::store::Store;

/// An unbroken run of good commits, which will be one segment.
#[derive(Debug)]
pub(super) struct Part {
    pub(super) start: Tip,
    pub(super) end: Tip,
    pub(super) content: Content,
}

#[derive(Debug)]
pub(super) enum Content {
    /// The start of a file that stays where it is, with the origin that the manifest gave it.
    Kept(Option<Origin>),
    /// The commits at these offsets of a file.
    Copied(PathBuf, Vec<u64>),
    /// The front of a commit that a cut on purpose runs through.
    Split(Made),
}

/// Bytes that leave a file for the quarantine. From offset 0, the file itself goes.
#[derive(Debug)]
pub(super) struct Removal {
    pub(super) path: PathBuf,
    pub(super) offset: u64,
    pub(super) bytes: u64,
    /// A compressed file cannot be cut. All of it is quarantined, and what stays is written anew.
    pub(super) compressed: Option<Compressed>,
}

/// How the newest segment's file ends.
#[derive(Debug, Clone, Copy)]
pub(super) struct Ending {
    /// Where the last commit with a good header ends, whatever its body is like.
    pub(super) offset: u64,
    pub(super) used_bytes: u64,
    pub(super) size_bytes: u64,
}

/// What the commits show besides their content.
#[derive(Debug, Default)]
pub(super) struct Seen {
    /// The number after the last good commit, kept or dropped.
    pub(super) good_end: Seq,
    /// All below this was durable: a commit is begun only when the one before is.
    pub(super) durable_end: Seq,
    /// The number after the last that any good header names.
    pub(super) announced_end: Seq,
    /// Whether the history that the head mark signs is there.
    pub(super) met_mark: bool,
    /// Whether a commit that passes its CRC fails its hash, which a start does not look for.
    pub(super) false_content: bool,
    pub(super) has_compressed: bool,
    pub(super) ending: Option<Ending>,
    pub(super) earlier: Earlier,
}

pub(super) struct Salvage<'a> {
    identity: &'a Identity,
    inventory: &'a Inventory,
    goal: &'a Goal,
    host: &'a mut Host,
    /// The commits without events at `good_end`, whose copies their numbers cannot give away.
    latest_notes: Vec<Hash>,
    /// For each hash that a segment builds on, the highest number at which one does.
    resumed: HashMap<Hash, Seq>,
    last_id: SegmentId,
    pub(super) parts: Vec<Part>,
    pub(super) removals: Vec<Removal>,
    pub(super) seen: Seen,
}

impl<'a> Salvage<'a> {
    pub(super) fn new(
        identity: &'a Identity,
        inventory: &'a Inventory,
        goal: &'a Goal,
        host: &'a mut Host,
    ) -> Self {
        let last_id = inventory.highest_id.max(inventory.newest_id());
        let headers = inventory.sources.iter().filter_map(|source| source.header.as_ref());
        let resumed = headers.map(|header| (header.start.hash, header.start.next_seq)).collect();
        let (latest_notes, parts, removals, seen) = Default::default();
        Salvage {
            identity,
            inventory,
            goal,
            host,
            latest_notes,
            resumed,
            last_id,
            parts,
            removals,
            seen,
        }
    }

    /// Reads one file, the next in log order.
    pub(super) fn sift(&mut self, store: &Store, source: &Source) -> Result<(), Error> {
        let image = Image::of_segment(store, &source.path, source.max_bytes, self.identity)?;
        let first_part = self.parts.len();
        let stays = self.open_in_place(source);
        let later = self.inventory.sources.iter().map(|other| other.first_seq);
        let ceiling = later.filter(|seq| *seq > source.first_seq).min().unwrap_or(Seq(u64::MAX));

        let (mut offset, mut known) = (SEGMENT_HEADER_BYTES, SEGMENT_HEADER_BYTES);
        while offset < image.bytes.len() as u64 {
            let found = image.find(offset, self.identity);
            let header = found.as_ref().map(|found| match found {
                Find::Good(commit) => commit.header,
                Find::Spoiled(header) => *header,
            });
            // An event may hold a copy of an older commit, which damage around it lays bare.
            let Some(header) = header.filter(|header| self.is_next(header, source, ceiling)) else {
                offset += SECTOR_BYTES as u64;
                continue;
            };
            if self.was_passed_over(&header) {
                break;
            }
            let alignment = source.header.as_ref().map_or(SECTOR_BYTES, |h| h.alignment as usize);
            known = offset + header.used_bytes().next_multiple_of(alignment) as u64;
            self.seen.durable_end = self.seen.durable_end.max(header.first_seq);
            self.seen.announced_end = self.seen.announced_end.max(header.end_seq());
            if let Some(Find::Good(commit)) = found {
                self.take(&commit, &image, source, first_part)?;
                offset += u64::from(repadded(header).padded_bytes);
            } else {
                let body = image.bytes.get(offset as usize..offset as usize + header.used_bytes());
                let body = body.map(|bytes| &bytes[bytes.len() - header.body_bytes as usize..]);
                self.seen.false_content |= body.map(crc32c::crc32c) == Some(header.body_crc);
                offset += SECTOR_BYTES as u64;
            }
        }

        let (used_bytes, size_bytes) = (image.used_bytes(), image.bytes.len() as u64);
        if source.id == self.inventory.newest_id() {
            self.seen.ending = Some(Ending { offset: known, used_bytes, size_bytes });
        }
        let offset = if stays { self.parts[first_part].end.offset } else { 0 };
        let compressed = image.compressed;
        self.seen.has_compressed |= compressed.is_some();
        if !stays || used_bytes > offset || compressed.is_some_and(|file| !file.has_table) {
            let (path, bytes) = (source.path.clone(), used_bytes.saturating_sub(offset));
            self.removals.push(Removal { path, offset, bytes, compressed });
        }
        Ok(())
    }

    /// Starts a part with the file's own header, if that can be kept.
    fn open_in_place(&mut self, source: &Source) -> bool {
        let Some(start) = source.header.as_ref().map(|header| &header.start) else { return false };
        self.meet(start.hash);
        if start.next_seq < self.seen.good_end
            || self.is_dropped(start.next_seq)
            || self.parts.iter().any(|part| part.start.segment == start.segment)
        {
            return false;
        }
        self.move_to(start.next_seq);
        let content = Content::Kept(source.listed.map(|segment| segment.origin));
        self.parts.push(Part { start: start.clone(), end: start.clone(), content });
        true
    }

    fn is_next(&self, header: &CommitHeader, source: &Source, ceiling: Seq) -> bool {
        header.first_seq >= self.seen.good_end.max(source.first_seq)
            && (source.header.is_some() || header.end_seq() <= ceiling)
            && !self.latest_notes.contains(&header.hash)
    }

    /// Whether a segment went on from just before this commit, and skipped its numbers. Then it was
    /// cut, and its events may have been sent and stored again.
    fn was_passed_over(&self, header: &CommitHeader) -> bool {
        let resumed = self.resumed.get(&header.previous);
        resumed.is_some_and(|seq| *seq > header.first_seq && *seq >= header.end_seq())
    }

    /// Whether a cut on purpose takes the event before this number.
    fn is_dropped(&self, end_seq: Seq) -> bool {
        self.goal.drop_after.is_some_and(|last| end_seq.0.saturating_sub(1) > last.0)
    }

    fn meet(&mut self, hash: Hash) {
        self.seen.met_mark |= self.inventory.mark().is_some_and(|mark| mark.hash == hash);
    }

    fn move_to(&mut self, seq: Seq) {
        if seq > self.seen.good_end {
            self.seen.good_end = seq;
            self.latest_notes.clear();
        }
    }

    fn take(
        &mut self,
        commit: &Commit<'_>,
        image: &Image,
        source: &Source,
        first_part: usize,
    ) -> Result<(), Error> {
        let header = &commit.header;
        self.meet(header.hash);
        self.move_to(header.end_seq());
        self.latest_notes.extend((header.count == 0).then_some(header.hash));
        self.seen.earlier.read(commit, !self.is_dropped(header.end_seq()));
        if self.is_dropped(header.end_seq()) {
            return self.split(commit);
        }

        let is_in_place = |end: &Tip| {
            end.offset == commit.offset
                && source.header.as_ref().is_some_and(|segment| image.is_in_place(commit, segment))
        };
        match self.parts[first_part..].last_mut().filter(|part| part.end.leads_to(header)) {
            Some(Part { end, content: Content::Kept(_), .. }) if is_in_place(end) => {
                end.advance(header);
            }
            Some(Part { end, content: Content::Copied(_, offsets), .. }) => {
                end.advance(&repadded(*header));
                offsets.push(commit.offset);
            }
            _ => {
                // A repair's segment may have begun a new tree, which only its header would tell.
                let same_tree = self.parts.len() > first_part
                    || source.listed.is_some_and(|segment| segment.origin != Origin::Repair);
                let content = Content::Copied(source.path.clone(), vec![commit.offset]);
                self.begin_part(&repadded(*header), same_tree, content);
            }
        }
        Ok(())
    }

    fn split(&mut self, commit: &Commit<'_>) -> Result<(), Error> {
        if let Some(last) = self.goal.drop_after.filter(|last| *last >= commit.header.first_seq) {
            if !commit.erased.is_empty() {
                let end = commit.header.end_seq().0 - 1;
                let message = format!(
                    "event {last} is in a commit with erased events, which cannot be split. Cut \
                     after event {end}, or before event {}.",
                    commit.header.first_seq
                );
                return Err(Error::Refused(Problem::new(Reason::Invalid, message)));
            }
            let notes = (self.goal.notes_through)(commit, last).map_err(Error::Refused)?;
            let front = Made::front_of(commit, last, &notes, self.identity);
            self.begin_part(&front.header.clone(), false, Content::Split(front));
        }
        Ok(())
    }

    fn begin_part(&mut self, first: &CommitHeader, same_tree: bool, content: Content) {
        let start = self.new_start(first.first_seq, Some(first.previous), same_tree);
        let mut end = start.clone();
        end.advance(first);
        self.parts.push(Part { start, end, content });
    }

    /// The start of a new segment, which builds on `hash` or else on the last part. Only where the
    /// chain carries on can the tree.
    pub(super) fn new_start(&mut self, next_seq: Seq, hash: Option<Hash>, same_tree: bool) -> Tip {
        self.last_id.0 += 1;
        let first = Tip::first(self.identity.journal);
        let before = self.parts.last().map_or(&first, |part| &part.end);
        let (segment, hash) = (self.last_id, hash.unwrap_or(before.hash));
        if same_tree && hash == before.hash {
            return Tip { segment, next_seq, offset: first.offset, ..before.clone() };
        }
        let tree = TreeId(u64::from_le_bytes(self.host.entropy.take()));
        Tip { segment, next_seq, hash, tree, ..first }
    }
}
