//! A query under way: its filter, its place in the log, and how much it has still to give.

use std::ops::{ControlFlow, Range};
use std::sync::Arc;

use inkwal_proto::units::show_count;
use inkwal_proto::{Cursor, JOURNAL_STREAM, Problem, QuerySpec, Reason, Seq};

use super::filter::Filter;
use super::job::{Next, Turn};
use super::scan::{Scan, Seen, Visitor};
use super::{boots, place};

#[derive(Debug, Clone)]
pub(super) struct Selection {
    spec: Arc<QuerySpec>,
    uid: u32,
    /// What the query and its filter take in memory.
    size_bytes: usize,
    /// How many events it has left out for lack of a time.
    untimed: u64,
    /// How many of them the client has been warned of.
    warned: u64,
    /// A bound beyond the query's own.
    end: Seq,
    /// `None` until a worker has compiled the filter and found the start.
    placed: Option<Placed>,
}

#[derive(Debug, Clone)]
struct Placed {
    filter: Filter,
    scan: Scan,
    /// The end of the query's own range, which a follower's scan grows towards.
    end: Seq,
    /// For `last`: a scan back from the end, and how many events it has still to find.
    counting: Option<(Scan, u64)>,
    left: u64,
    /// Whether to fail, rather than go on from the oldest event, if retention gets ahead of it.
    is_pinned: bool,
}

impl Selection {
    /// Checks what needs neither the disk nor much time.
    pub(super) fn new(spec: QuerySpec, uid: u32) -> Result<Self, Problem> {
        if spec.follow && spec.reverse {
            return Err(Problem::new(Reason::Invalid, "a query cannot follow in reverse"));
        }
        let (size_bytes, end) = (Filter::size_bytes(&spec)?, Seq(u64::MAX));
        Ok(Selection {
            spec: Arc::new(spec),
            uid,
            size_bytes,
            untimed: 0,
            warned: 0,
            end,
            placed: None,
        })
    }

    pub(super) fn held_bytes(&self) -> usize {
        self.size_bytes
    }

    /// Leaves out this event and all later ones. It must not be placed yet.
    pub(super) fn end_before(&mut self, end: Seq) {
        self.end = end;
    }

    pub(super) fn follows(&self) -> bool {
        self.spec.follow
    }

    /// Fixes what it selects, unless that is done. Returns false if it needs another turn.
    pub(super) fn place(&mut self, turn: &Turn<'_>) -> Result<bool, Problem> {
        let (spec, None) = (&self.spec, &self.placed) else { return Ok(true) };
        let boot = spec.boot.map(|choice| boots::find(turn, choice)).transpose()?;
        if boot == Some(None) {
            return Ok(false);
        }
        let filter = Filter::new(spec, boot.flatten())?;
        self.size_bytes += filter.pattern_bytes();
        let (range, is_pinned) = place::range(turn, spec, self.uid)?;
        let end = range.end.min(self.end);
        let present = range.start..end.min(turn.view.tip.next_seq);
        let (last, limit) = (spec.last.unwrap_or(u64::MAX), spec.limit.unwrap_or(u64::MAX));
        let left = if spec.reverse { last.min(limit) } else { limit };
        let counting = spec.last.filter(|_| !spec.reverse);
        let counting = counting.map(|count| (Scan::new(present.clone(), true), count));
        let scan = Scan::new(present, spec.reverse);
        self.placed = Some(Placed { filter, scan, end, counting, left, is_pinned });
        Ok(true)
    }

    /// Gives the later half of its events to a second selection, once it is placed. If the query
    /// counts its events from either end, it keeps them all. `oldest` is the log's first event.
    pub(super) fn split_off(&mut self, oldest: Seq) -> Selection {
        let mut later = self.clone();
        if let (Some(first), Some(second)) = (&mut self.placed, &mut later.placed) {
            let Range { start, end } = first.scan.range;
            if self.spec.last.or(self.spec.limit).is_some() || start >= end {
                second.left = 0;
            } else {
                let middle = Seq(oldest.clamp(start, end).0.midpoint(end.0));
                (first.scan.range.end, second.scan.range.start) = (middle, middle);
            }
        }
        later
    }

    /// Shows `visit` what comes next, until either has had enough for this turn.
    pub(super) fn advance(&mut self, turn: &Turn<'_>, visit: Visitor<'_>) -> Result<Next, Problem> {
        let mut untimed = self.untimed;
        let next = self.advance_quietly(turn, &mut |_, seen| {
            untimed += u64::from(matches!(seen, Seen::Untimed));
            visit(seen)
        })?;
        self.untimed = untimed;
        // A follower never ends. It is warned whenever the number has doubled.
        let is_due = next == Next::Done || (next == Next::Commit && untimed >= 2 * self.warned);
        if is_due && untimed > self.warned {
            self.warn_of_untimed(turn, untimed);
            self.warned = untimed;
        }
        Ok(next)
    }

    /// The same, for a visitor that needs the filter and gives the warning itself.
    pub(super) fn advance_quietly(
        &mut self,
        turn: &Turn<'_>,
        visit: &mut impl FnMut(&Filter, Seen<'_>) -> ControlFlow<()>,
    ) -> Result<Next, Problem> {
        self.place(turn)?;
        let (spec, Some(placed)) = (&self.spec, &mut self.placed) else { return Ok(Next::Turn) };
        let next = placed.advance(spec, turn, visit);
        placed.filter.drop_caches();
        next
    }

    pub(super) fn warn_of_untimed(&self, turn: &Turn<'_>, count: u64) {
        let (events, name) = (show_count(count, "event"), self.spec.time_field.as_deref());
        turn.warn(format!(
            "left out {events} in which the time field {:?} is missing or unreadable. It must be an \
             RFC 3339 time with its offset, or a Unix time",
            name.unwrap_or_default()
        ));
    }

    /// Where a follower that has caught up stands: the number that it waits for.
    pub(super) fn awaited(&self) -> Seq {
        self.placed.as_ref().map(|placed| placed.scan.range.end).unwrap_or_default()
    }

    /// The cursor of the last event before that, selected or not.
    pub(super) fn passed(&self, turn: &Turn<'_>) -> Result<Option<Cursor>, Problem> {
        match self.placed.as_ref().and_then(|placed| placed.scan.passed) {
            Some((seq, commit)) if seq.0 + 1 == self.awaited().0 => {
                Ok(Some(Cursor::new(turn.view.manifest.journal, seq, &commit)))
            }
            _ => place::last_in(turn, Seq(1)..self.awaited()),
        }
    }
}

impl Placed {
    fn advance(
        &mut self,
        spec: &QuerySpec,
        turn: &Turn<'_>,
        visit: &mut impl FnMut(&Filter, Seen<'_>) -> ControlFlow<()>,
    ) -> Result<Next, Problem> {
        if !self.count_back(turn)? {
            return Ok(Next::Turn);
        }
        let reachable = self.end.min(turn.view.tip.next_seq);
        if spec.follow && self.scan.is_done() {
            self.scan.range.end = reachable;
        }
        if self.left > 0 && !self.scan.is_done() {
            if self.is_pinned {
                place::check_kept(turn, &self.watched_streams(spec), self.scan.range.start)?;
            }
            self.scan.run(turn, &self.filter, &mut |seen| {
                self.left -= u64::from(matches!(seen, Seen::Event(_)));
                visit(&self.filter, seen)?;
                if self.left == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
        }
        self.is_pinned |= !spec.reverse && self.scan.range.start >= turn.view.first_seq();
        Ok(match (self.left, self.scan.is_done()) {
            (0, _) => Next::Done,
            (_, false) => Next::Turn,
            (_, true) if !spec.follow || self.scan.range.end >= self.end => Next::Done,
            (_, true) if self.scan.range.end < reachable => Next::Turn,
            (_, true) => Next::Commit,
        })
    }

    /// Moves the start up to the oldest of the `last` events. Returns whether that is done.
    fn count_back(&mut self, turn: &Turn<'_>) -> Result<bool, Problem> {
        let Some((back, wanted)) = &mut self.counting else { return Ok(true) };
        if *wanted > 0 {
            back.run(turn, &self.filter, &mut |seen| {
                *wanted -= u64::from(matches!(seen, Seen::Event(_)));
                if *wanted == 0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            })?;
        }
        if *wanted == 0 {
            self.scan.range.start = self.scan.range.start.max(back.range.end);
        } else if !back.is_done() {
            return Ok(false);
        }
        self.counting = None;
        Ok(true)
    }

    /// The streams whose loss matters to the query. None stands for all but `_journal`.
    fn watched_streams(&self, spec: &QuerySpec) -> Vec<String> {
        match spec.streams.is_empty() && self.filter.shows_journal {
            // Its last dropped event may be later than any other's.
            true => vec![JOURNAL_STREAM.to_owned(), String::new()],
            false => spec.streams.clone(),
        }
    }
}
