//! Reads the selected events of a range, in either direction, a turn at a time.
//!
//! Between turns a scan holds no file and no buffer, so one that waits for its reader is cheap.

use std::ops::{ControlFlow, Range};

use inkwal_proto::{Gap, Hash, Problem, Reason, Seq};
use inkwal_wal::Error;
use inkwal_wal::raw::{Segment, SegmentId, View};

use super::filter::{Filter, Verdict};
use super::job::Turn;
use super::plan::{Plan, Planner, Span};
use crate::index::{Found, Position, RUN_BYTES, Walk};

/// What a scan comes upon.
#[derive(Debug, Clone, Copy)]
pub(super) enum Seen<'a> {
    Event(&'a Found<'a>),
    /// An event that cannot be placed in the query's range of times, for lack of its own time.
    Untimed,
    Gap(Gap),
}

/// Takes what is seen, and may end the turn after it.
pub(super) type Visitor<'a> = &'a mut dyn FnMut(Seen<'_>) -> ControlFlow<()>;

/// The most that is read between two looks at the clock. With a costly filter it is less.
const CLOCK_BYTES: u64 = 64 << 10;

type Flow = Result<ControlFlow<()>, Error>;
const GO_ON: Flow = Ok(ControlFlow::Continue(()));
const PAUSE: Flow = Ok(ControlFlow::Break(()));

#[derive(Debug, Clone)]
pub(super) struct Scan {
    /// What is still to be read. Its end may be raised once it is empty.
    pub(super) range: Range<Seq>,
    /// The last event that it went past forwards, selected or not, and its commit's hash.
    pub(super) passed: Option<(Seq, Hash)>,
    reverse: bool,
    plan: Option<(SegmentId, Plan)>,
    /// Where the last walk forwards ended, which spares a follower the search.
    reached: Option<(SegmentId, Position)>,
}

/// What a scan looks for, and who is told.
struct Search<'a> {
    turn: &'a Turn<'a>,
    filter: &'a Filter,
    visit: Visitor<'a>,
    clock_bytes: u64,
    /// The event on which the filter gave up.
    too_slow: Option<Seq>,
}

impl Search<'_> {
    /// Access comes first, so that no filter ever runs on an event that the client may not read.
    #[inline]
    fn judge(&self, found: &Found<'_>) -> Verdict {
        if self.turn.permits(found) { self.filter.judge(found) } else { Verdict::Rejected }
    }

    #[inline]
    fn report(&mut self, found: &Found<'_>, verdict: Verdict) -> ControlFlow<()> {
        match verdict {
            Verdict::Rejected => ControlFlow::Continue(()),
            Verdict::Selected => (self.visit)(Seen::Event(found)),
            Verdict::Untimed => (self.visit)(Seen::Untimed),
            Verdict::TooSlow => {
                self.too_slow = Some(found.seq);
                ControlFlow::Break(())
            }
        }
    }
}

fn too_slow(seq: Seq) -> Problem {
    let message = format!(
        "the query takes too long to match against event {seq}. Use a simpler pattern or fewer \
         conditions, or leave that event out"
    );
    Problem::new(Reason::Limit, message)
}

impl Scan {
    pub(super) fn new(range: Range<Seq>, reverse: bool) -> Self {
        Scan { range, passed: None, reverse, plan: None, reached: None }
    }

    pub(super) fn is_done(&self) -> bool {
        self.range.is_empty()
    }

    /// Reads until the range or the turn ends, or the visitor says to stop.
    pub(super) fn run(
        &mut self,
        turn: &Turn<'_>,
        filter: &Filter,
        visit: Visitor<'_>,
    ) -> Result<(), Problem> {
        let clock_bytes = CLOCK_BYTES.min(filter.brief_bytes());
        let mut search = Search { turn, filter, visit, clock_bytes, too_slow: None };
        while !self.is_done() {
            let flow = match self.next_segment(&turn.view) {
                Some(segment) if self.stands_in(&segment) => {
                    match self.read_segment(segment, &mut search) {
                        Ok(flow) => flow,
                        Err(error) => return turn.daemon.fault(&segment, error),
                    }
                }
                next => self.pass_hole(next, &mut search),
            };
            if flow.is_break() || turn.is_over() {
                break;
            }
        }
        self.plan = self.plan.take().filter(|_| !self.is_done());
        search.too_slow.map_or(Ok(()), |seq| Err(too_slow(seq)))
    }

    fn next_segment(&self, view: &View) -> Option<Segment> {
        let sealed = &view.manifest.sealed;
        if self.reverse {
            let is_before = |segment: &Segment| segment.first_seq < self.range.end;
            let before = &sealed[..sealed.partition_point(is_before)];
            Some(view.active()).filter(is_before).or(before.last().copied())
        } else {
            let is_after = |segment: &Segment| segment.end_seq > self.range.start;
            let after = &sealed[sealed.partition_point(|segment| !is_after(segment))..];
            after.first().copied().or(Some(view.active()).filter(is_after))
        }
    }

    fn stands_in(&self, segment: &Segment) -> bool {
        match self.reverse {
            true => segment.end_seq >= self.range.end,
            false => segment.first_seq <= self.range.start,
        }
    }

    /// Takes these numbers, and all that come before them in the order of reading, off the range.
    fn pass(&mut self, seqs: Range<Seq>) {
        let Range { start, end } = self.range;
        match self.reverse {
            true => self.range.end = seqs.start.min(end).max(start),
            false => self.range.start = seqs.end.max(start).min(end),
        }
    }

    /// Moves over numbers that no event has, up to the next segment if there is one.
    fn pass_hole(&mut self, next: Option<Segment>, search: &mut Search<'_>) -> ControlFlow<()> {
        let before = self.range.clone();
        self.pass(next.map_or(before.clone(), |next| next.end_seq..next.first_seq));
        let hole = match self.reverse {
            true => self.range.end..before.end,
            false => before.start..self.range.start,
        };
        let lost =
            search.turn.view.gaps().filter(|gap| gap.first < hole.end && gap.last >= hole.start);
        let flows = lost.map(|gap| (search.visit)(Seen::Gap(gap)));
        flows.last().unwrap_or(ControlFlow::Continue(()))
    }

    fn read_segment(&mut self, segment: Segment, search: &mut Search<'_>) -> Flow {
        let (catalog, filter, reverse) = (&search.turn.daemon.catalog, search.filter, self.reverse);
        let (seqs, known) = (segment.first_seq..segment.end_seq, catalog.known(&segment));
        if known.covers(&segment) && !known.summary.times.overlaps(&filter.times_us) {
            self.pass(seqs);
            return GO_ON;
        }
        let log = catalog.reader.open(&segment)?;
        let is_near_end = |at: Position| segment.end_offset < at.offset + RUN_BYTES;
        let (mut walk, mut index) = (Walk::new(&log, segment), None);
        while !self.is_done() && self.range.start < seqs.end && self.range.end > seqs.start {
            let range = self.range.clone();
            let reached =
                self.reached.filter(|(id, at)| *id == segment.id && at.seq <= range.start);
            let reached = reached.map(|(_, at)| at);
            let grant = search.turn.grant;
            let planner = Planner { catalog, filter, grant, segment, range, reverse, reached };
            let mut plan = match (self.plan.take(), reached) {
                (Some((id, plan)), _) if id == segment.id => plan,
                // A follower that keeps up has no use for the index.
                (_, Some(at)) if at.seq == self.range.start && is_near_end(at) => {
                    planner.without_index(at)
                }
                _ => {
                    let index = index.get_or_insert_with(|| catalog.open_index(&log, &segment));
                    planner.plan(index)
                }
            };
            if self.carry_out(&mut plan, segment.id, &mut walk, search)?.is_break() {
                self.plan = Some((segment.id, plan));
                return PAUSE;
            }
            self.pass(plan.seqs);
            if search.turn.is_over() {
                return PAUSE;
            }
        }
        GO_ON
    }

    fn carry_out(
        &mut self,
        plan: &mut Plan,
        segment: SegmentId,
        walk: &mut Walk<'_>,
        search: &mut Search<'_>,
    ) -> Flow {
        while !plan.is_ready() {
            plan.prepare(&self.range, walk)?;
            if search.turn.is_over() {
                return PAUSE;
            }
        }
        let spans = &mut plan.spans;
        while let Some(span) = if self.reverse { spans.back_mut() } else { spans.front_mut() } {
            walk.seek(span.start, span.end_offset);
            let flow = match self.reverse {
                true => self.backwards(*span, walk, search)?,
                false => {
                    let flow = self.forwards(walk, search)?;
                    span.start = walk.position();
                    self.reached = Some((segment, span.start));
                    self.passed = walk.passed().or(self.passed);
                    flow
                }
            };
            if flow.is_break() {
                return PAUSE;
            }
            let _done = if self.reverse { spans.pop_back() } else { spans.pop_front() };
            if search.turn.is_over() {
                return PAUSE;
            }
        }
        GO_ON
    }

    fn forwards(&mut self, walk: &mut Walk<'_>, search: &mut Search<'_>) -> Flow {
        let mut clock_at = walk.position().offset + search.clock_bytes;
        while walk.position().seq < self.range.end
            && let Some(found) = walk.next_event()?
        {
            // A walk passes over erased events, so the next one can lie beyond the range.
            if found.seq >= self.range.end {
                self.range.start = self.range.end;
            } else if found.seq >= self.range.start {
                self.range.start = Seq(found.seq.0 + 1);
                if search.report(&found, search.judge(&found)).is_break() {
                    return PAUSE;
                }
            }
            if walk.position().offset >= clock_at {
                clock_at = walk.position().offset + search.clock_bytes;
                if search.turn.is_over() {
                    return PAUSE;
                }
            }
        }
        GO_ON
    }

    fn backwards(&mut self, span: Span, walk: &mut Walk<'_>, search: &mut Search<'_>) -> Flow {
        // A turn cannot end during the walk forwards, so a costly filter runs on the way back.
        let is_costly = search.clock_bytes < CLOCK_BYTES;
        let (mut hits, mut before) = (Vec::new(), span.start);
        while before.seq < self.range.end
            && let Some(found) = walk.next_event()?
        {
            if self.range.contains(&found.seq) {
                let verdict = (!is_costly).then(|| search.judge(&found));
                hits.extend((verdict != Some(Verdict::Rejected)).then_some((before, verdict)));
            }
            before = walk.position();
        }
        for (hit, verdict) in hits.into_iter().rev() {
            walk.seek(hit, span.end_offset);
            let next = walk.next_event()?.filter(|found| self.range.contains(&found.seq));
            let Some(found) = next else { continue };
            self.range.end = found.seq;
            let verdict = verdict.unwrap_or_else(|| search.judge(&found));
            if search.report(&found, verdict).is_break() || (is_costly && search.turn.is_over()) {
                return PAUSE;
            }
        }
        GO_ON
    }
}
