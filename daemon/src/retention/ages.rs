//! How old a segment is, on better evidence than the wall clock's word.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use inkwal_proto::Seq;
use inkwal_proto::units::show_seconds;
use inkwal_wal::Error;
use inkwal_wal::raw::{Scanner, Segment, SegmentId, lock};

use crate::clock::{Age, Clock, Past, Timeline};
use crate::index::{Catalog, Summary};

/// Judges segments against one bound on their age, at one moment.
#[derive(Debug, Clone)]
pub(crate) struct Ages {
    pub(crate) clock: Clock,
    pub(crate) max_age_us: u64,
    /// Whether a person asked for this. Their word confirms the clock as it was at the start.
    pub(crate) is_confirmed: bool,
    pub(crate) history: HistoryCache,
}

/// The log before the start never changes, so it is studied once for each `max_age`.
pub(crate) type HistoryCache = Arc<Mutex<Option<History>>>;

/// The believable time from the end of each segment to the last commit before the start.
#[derive(Debug, Default)]
pub(crate) struct History {
    max_age_us: u64,
    last_us: u64,
    elapsed_us: HashMap<SegmentId, u64>,
    /// The figure for the segments that are not listed, which are older than all that are.
    oldest_us: u64,
}

impl Ages {
    /// The age of a sealed segment's last event.
    pub(crate) fn of(&self, catalog: &Catalog, segment: &Segment, summary: &Summary) -> Age {
        let (last, clock) = (Seq(segment.end_seq.0 - 1), &self.clock);
        let newest_us = summary.times.max_us;
        if segment.end_seq == segment.first_seq {
            return Age { proven_us: u64::MAX, apparent_us: Some(u64::MAX) };
        }
        let last_us = summary.boots.last().map_or(newest_us, |boot| boot.last_us);
        if !clock.is_before_start(last) {
            return clock.age(last, last_us, self.max_age_us, Past::default());
        }
        match clock.age_by_start_us(newest_us) {
            Some(age_us) if self.is_confirmed || age_us < self.max_age_us => {
                // A clock that is right now may have been behind when it stamped the event.
                let stepped_us = if self.is_confirmed { clock.stepped_ahead_us(last) } else { 0 };
                let proven_us = age_us.saturating_sub(stepped_us);
                Age { proven_us, apparent_us: clock.now.wall_us.checked_sub(newest_us) }
            }
            _ => clock.age(last, last_us, self.max_age_us, self.past(catalog, segment)),
        }
    }

    /// Explains why a segment is kept, if the wall clock would suggest otherwise.
    pub(crate) fn dispute(&self, segment: &Segment, summary: &Summary, age: Age) -> Option<String> {
        let ahead_us = summary.times.max_us.saturating_sub(self.clock.now.wall_us);
        let why = match age.is_disputed(self.max_age_us) {
            true => "the clock has moved further ahead than the time that is known to have passed",
            false if Timeline::is_leap(ahead_us, 0) => "an event is stamped in the future",
            false => return None,
        };
        Some(format!(
            "{why}, so the events from {} on are kept until they are known to be {} old. If they \
             should go now, use 'inkwal vacuum --before'.",
            segment.first_seq,
            show_seconds(self.max_age_us / 1_000_000)
        ))
    }

    fn past(&self, catalog: &Catalog, segment: &Segment) -> Past {
        let mut cache = lock(&self.history);
        cache.take_if(|history| history.max_age_us != self.max_age_us);
        let history = cache.get_or_insert_with(|| self.study(catalog));
        let elapsed_us = history.elapsed_us.get(&segment.id).copied();
        let elapsed_us = elapsed_us.unwrap_or(history.oldest_us);
        // A snapshot can follow the last event. The daemon was running until then, so a step of
        // the clock before it is no time that the daemon was stopped.
        let last_us = self.clock.last_commit_us().unwrap_or(history.last_us);
        let mut timeline = Timeline { elapsed_us, last_us: Some(history.last_us) };
        timeline.add(last_us, self.max_age_us);
        Past { elapsed_us: timeline.elapsed_us, last_us }
    }

    /// Goes back through the log until `max_age` of believable time is covered.
    fn study(&self, catalog: &Catalog) -> History {
        let mut history = History { max_age_us: self.max_age_us, ..History::default() };
        let mut next_first_us = None;
        let view = catalog.reader.view();
        for segment in view.segments().rev().filter(|it| self.clock.is_before_start(it.first_seq)) {
            // A segment that cannot be read proves no time.
            let stamps = self.stamps(catalog, &segment).ok().flatten();
            let Some((first_us, Timeline { elapsed_us, last_us: Some(last_us) })) = stamps else {
                history.elapsed_us.insert(segment.id, history.oldest_us);
                continue;
            };
            match next_first_us.replace(first_us).map(|next: u64| next.saturating_sub(last_us)) {
                None => history.last_us = last_us,
                Some(gap_us) if Timeline::is_leap(gap_us, self.max_age_us) => {}
                Some(gap_us) => history.oldest_us = history.oldest_us.saturating_add(gap_us),
            }
            history.elapsed_us.insert(segment.id, history.oldest_us);
            history.oldest_us = history.oldest_us.saturating_add(elapsed_us);
            if history.oldest_us >= self.max_age_us {
                break;
            }
        }
        history
    }

    /// The first time stamp of a segment, and the timeline of its commits before the start.
    fn stamps(
        &self,
        catalog: &Catalog,
        segment: &Segment,
    ) -> Result<Option<(u64, Timeline)>, Error> {
        let times = catalog.summary(segment)?.times;
        let Some(length_us) = times.max_us.checked_sub(times.min_us) else { return Ok(None) };
        let is_whole = self.clock.is_before_start(Seq(segment.end_seq.0 - 1));
        if is_whole && !Timeline::is_leap(length_us, self.max_age_us) {
            let timeline = Timeline { elapsed_us: length_us, last_us: Some(times.max_us) };
            return Ok(Some((times.min_us, timeline)));
        }
        let file = catalog.reader.open(segment)?;
        let mut scanner = Scanner::new(file, *segment);
        let (mut first_us, mut timeline) = (None, Timeline::default());
        while let Some(commit) = scanner.next_commit()?
            && self.clock.is_before_start(commit.header.first_seq)
        {
            first_us.get_or_insert(commit.header.time_us);
            timeline.add(commit.header.time_us, self.max_age_us);
        }
        Ok(first_us.map(|first_us| (first_us, timeline)))
    }
}
