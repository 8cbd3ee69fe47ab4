//! A place in one tree of the log, which only moves forwards and skips whole segments.

use std::ops::Range;
use std::sync::Arc;

use inkwal_proto::{Hash, Problem, Reason, Seq, tree};

use crate::format::{CommitHeader, Origin, Position, Segment, Tip, TreeId};
use crate::read::{Reader, Scanner, SegmentFile};
use crate::{Damage, Error};

pub(super) fn gone(message: impl Into<String>) -> Error {
    Error::Refused(Problem::new(Reason::Gone, message))
}

#[derive(Debug)]
pub(super) struct TreeWalk {
    reader: Reader,
    /// Those whose commits are in the tree.
    segments: Arc<[Segment]>,
    place: Option<TreePosition>,
}

/// Just before a commit.
#[derive(Debug)]
pub(super) struct TreePosition {
    /// Among the tree's segments.
    index: usize,
    pub(super) scanner: Scanner<SegmentFile>,
    pub(super) tip: Tip,
    /// Where the segment's commits end.
    end: u64,
}

impl TreeWalk {
    pub(super) fn new(reader: &Reader, tree: TreeId) -> Result<Self, Error> {
        let (mut segments, mut current) = (Vec::new(), None);
        for segment in reader.view().segments() {
            // Only a repair changes trees.
            if current.is_none() || segment.origin == Origin::Repair {
                current = Some(open(reader, &segment)?.header.start.tree);
            }
            if current == Some(tree) && !segment.is_empty() {
                segments.push(segment);
            }
        }
        Ok(TreeWalk { reader: reader.clone(), segments: segments.into(), place: None })
    }

    /// Another walk of the same tree, from its start.
    pub(super) fn anew(&self) -> Self {
        TreeWalk { reader: self.reader.clone(), segments: self.segments.clone(), place: None }
    }

    /// Moves to the commit that holds this event, if the tree has it.
    pub(super) fn find_event(&mut self, seq: Seq) -> Result<Option<CommitHeader>, Error> {
        let index = self.segments.partition_point(|segment| segment.end_seq <= seq);
        if self.segments.get(index).is_none_or(|segment| segment.first_seq > seq) {
            return Ok(None);
        }
        self.enter(index)?.walk_until(|_, header| header.end_seq() > seq)
    }

    /// Where the last move ended.
    pub(super) fn place(&mut self) -> Option<&mut TreePosition> {
        self.place.as_mut()
    }

    /// The root of a subtree and its last commit, if the log has that commit.
    pub(super) fn root(
        &mut self,
        range: &Range<u64>,
    ) -> Result<Option<(Hash, CommitHeader)>, Error> {
        let last = range.end - 1;
        let Some(index) = self.segment_of(last)? else { return Ok(None) };
        let place = self.enter(index)?;
        let header = place.walk_until(|tip, _| tip.frontier.size() >= last)?;
        // The last commit's path within the subtree is made of the smallest peaks before it.
        let peaks = place.tip.frontier.peaks().iter().rev();
        let path = peaks.take((last - range.start).count_ones() as usize);
        Ok(header.map(|header| {
            (path.fold(tree::leaf(&header.hash), |right, left| tree::node(left, &right)), header)
        }))
    }

    /// The last segment that starts at or before this commit.
    fn segment_of(&self, commit: u64) -> Result<Option<usize>, Error> {
        let here = self.place.as_ref().map(|place| place.index);
        let (mut low, mut high) = (here.map_or(0, |index| index + 1), self.segments.len());
        // The next is tried first, since most moves are short.
        let mut middle = low;
        while low < high {
            let start = open(&self.reader, &self.segments[middle])?.header.start;
            if start.frontier.size() <= commit {
                low = middle + 1
            } else {
                high = middle
            }
            middle = low.midpoint(high);
        }
        Ok(low.checked_sub(1))
    }

    fn enter(&mut self, index: usize) -> Result<&mut TreePosition, Error> {
        let place = match self.place.take().filter(|place| place.index == index) {
            Some(place) => place,
            None => {
                let segment = &self.segments[index];
                let file = open(&self.reader, segment)?;
                let tip = file.header.start.clone();
                TreePosition {
                    index,
                    scanner: Scanner::new(file, *segment),
                    tip,
                    end: segment.end_offset,
                }
            }
        };
        Ok(self.place.insert(place))
    }
}

impl TreePosition {
    /// Passes commits, by their headers alone, up to the wanted one or the segment's end.
    fn walk_until(
        &mut self,
        is_wanted: impl Fn(&Tip, &CommitHeader) -> bool,
    ) -> Result<Option<CommitHeader>, Error> {
        while self.tip.offset < self.end {
            self.scanner
                .seek(Position::before_commit(self.tip.offset, self.tip.next_seq), self.end);
            let header = self.scanner.load_header()?;
            if !self.tip.leads_to(&header) {
                return Err(self.damage("a commit does not link to the one before it"));
            }
            if is_wanted(&self.tip, &header) {
                return Ok(Some(header));
            }
            self.tip.advance(&header);
        }
        Ok(None)
    }

    pub(super) fn damage(&self, what: &str) -> Error {
        let damage = Damage::new(self.scanner.file().path(), self.tip.offset, what);
        damage.affecting(self.tip.next_seq, None).into()
    }
}

fn open(reader: &Reader, segment: &Segment) -> Result<SegmentFile, Error> {
    reader.open(segment).map_err(|error| {
        match reader.view().segments().any(|s| s.id == segment.id) {
            true => error,
            false => gone("retention dropped a segment while the proof was being made"),
        }
    })
}
