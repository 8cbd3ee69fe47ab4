//! All of a query's conditions on one event. Its range and its order are the scan's business.

use std::ops::RangeInclusive;

use inkwal_proto::{BootId, JOURNAL_STREAM, Match, Operator, Problem, QuerySpec, Reason, Start};

use super::compile::Compiler;
use super::condition::Condition;
use super::effort::Effort;
use super::field::FieldName;
use super::pattern::Pattern;
use super::{compare, glob, shown};
use crate::index::{BlockSet, Found, RunReader, Term};

/// The most matches, streams, units and identifiers in one query.
const MAX_CONDITIONS: usize = 4096;
const CONDITION_OVERHEAD_BYTES: usize = 256;

/// What a filter makes of an event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Selected,
    Rejected,
    /// It meets every other condition, but its own time is missing or cannot be read.
    Untimed,
    /// Finding out would take more effort than one event may.
    TooSlow,
}

#[derive(Debug, Clone)]
pub(crate) struct Filter {
    /// The times at which a selected event can have been committed.
    pub(crate) times_us: RangeInclusive<u64>,
    pub(crate) shows_journal: bool,
    /// The field that holds each event's own time.
    time_field: Option<FieldName>,
    /// The range that an event's own time must lie in.
    own_times_us: Option<RangeInclusive<i64>>,
    /// Bit `n` stands for priority `n`.
    priorities: Option<u8>,
    required: Vec<Condition>,
    /// If there are any, all conditions of one must hold.
    groups: Vec<Vec<Condition>>,
    grep: Option<Pattern>,
}

impl Filter {
    /// Every event, those of `_journal` too.
    pub(crate) fn everything() -> Self {
        Filter {
            times_us: 0..=u64::MAX,
            shows_journal: true,
            time_field: None,
            own_times_us: None,
            priorities: None,
            required: Vec::new(),
            groups: Vec::new(),
            grep: None,
        }
    }

    /// About what a query and its filter take in memory, apart from compiled patterns.
    pub(crate) fn size_bytes(spec: &QuerySpec) -> Result<usize, Problem> {
        let consumer = match &spec.start {
            Some(Start::Consumer(name)) => Some(name),
            _ => None,
        };
        let texts = spec.streams.iter().chain(&spec.units).chain(&spec.identifiers);
        let matches = spec.groups.iter().flatten().map(|term| term.name.len() + term.value.len());
        let sizes = texts.map(String::len).chain(matches);
        if spec.groups.len().max(sizes.clone().count()) > MAX_CONDITIONS {
            let message = format!("a query may have at most {MAX_CONDITIONS} conditions");
            return Err(Problem::new(Reason::Limit, message));
        }
        let others = spec.grep.iter().chain(consumer).chain(&spec.time_field).map(String::len);
        let groups = spec.groups.iter().map(|_| 0);
        Ok(sizes.chain(others).chain(groups).map(|len| 2 * len + CONDITION_OVERHEAD_BYTES).sum())
    }

    /// `boot` is the one that the query's choice stands for.
    pub(crate) fn new(spec: &QuerySpec, boot: Option<BootId>) -> Result<Self, Problem> {
        let mut filter = Filter { priorities: spec.priorities, ..Filter::everything() };
        filter.set_times(spec)?;
        let names_journal = |term: &Match| {
            (&term.name[..], term.operator, term.negated) == ("_STREAM", Operator::Equal, false)
                && term.value == JOURNAL_STREAM.as_bytes()
        };
        filter.shows_journal = spec.streams.iter().any(|stream| stream == JOURNAL_STREAM)
            || spec.groups.iter().flatten().any(names_journal);

        let has_globs = spec.units.iter().any(|unit| glob::is_glob(unit));
        let boot = boot.map(|boot| boot.to_string());
        for (field, texts) in [
            (FieldName::new("_BOOT_ID")?, boot.as_slice()),
            (FieldName::new("_STREAM")?, &spec.streams),
            (FieldName::new("SYSLOG_IDENTIFIER")?, &spec.identifiers),
            (FieldName::unit(), if has_globs { &[] } else { &spec.units }),
        ] {
            if !texts.is_empty() {
                let values = texts.iter().map(|text| text.clone().into());
                filter.required.push(Condition::one_of(field, values.collect()));
            }
        }

        let regexes = spec.groups.iter().flatten().filter(|term| term.operator == Operator::Regex);
        let patterns = regexes.count() + usize::from(has_globs) + usize::from(spec.grep.is_some());
        let mut compiler = Compiler::new(patterns)?;
        if has_globs {
            let units = compiler.regex(glob::to_regex(&spec.units).as_bytes())?;
            filter.required.push(Condition::fitting(FieldName::unit(), units));
        }
        for group in spec.groups.iter().filter(|group| !group.is_empty()) {
            filter.groups.push(Condition::of_group(group, &mut compiler)?);
        }
        let grep = spec.grep.as_deref().map(|text| compiler.grep(text, spec.case_sensitive));
        filter.grep = grep.transpose()?;
        Ok(filter)
    }

    fn set_times(&mut self, spec: &QuerySpec) -> Result<(), Problem> {
        self.time_field = spec.time_field.as_deref().map(FieldName::new).transpose()?;
        if self.time_field.is_none() {
            self.times_us = spec.since_us.unwrap_or(0)..=spec.until_us.unwrap_or(u64::MAX);
        } else if spec.since_us.or(spec.until_us).is_some() {
            let signed = |time_us: u64| i64::try_from(time_us).unwrap_or(i64::MAX);
            let since_us = spec.since_us.map_or(i64::MIN, signed);
            self.own_times_us = Some(since_us..=spec.until_us.map_or(i64::MAX, signed));
        }
        Ok(())
    }

    fn conditions(&self) -> impl Iterator<Item = &Condition> {
        self.required.iter().chain(self.groups.iter().flatten())
    }

    /// Frees what its patterns have built up while matching.
    pub(crate) fn drop_caches(&mut self) {
        let conditions = self.required.iter_mut().chain(self.groups.iter_mut().flatten());
        let patterns = conditions.flat_map(|condition| &mut condition.patterns);
        patterns.chain(&mut self.grep).for_each(Pattern::drop_caches);
    }

    /// What its patterns take in memory.
    pub(crate) fn pattern_bytes(&self) -> usize {
        let patterns = self.conditions().flat_map(|condition| &condition.patterns);
        patterns.chain(&self.grep).map(Pattern::size_bytes).sum()
    }

    /// How many bytes of events it is sure to get through in a few turns' time.
    pub(crate) fn brief_bytes(&self) -> u64 {
        let conditions = self.conditions().map(Condition::effort_per_byte);
        let per_byte: usize =
            conditions.chain(self.grep.iter().map(Pattern::effort_per_byte)).sum();
        (Effort::BRIEF / per_byte.max(1)) as u64
    }

    /// The event's time: its own if the query names a field for that, and else its commit's.
    #[inline]
    pub(crate) fn time_us(&self, found: &Found<'_>) -> Option<i64> {
        let Some(field) = &self.time_field else { return found.commit.time_us.try_into().ok() };
        let mut time_us = None;
        field.any(found, |value| {
            time_us = compare::time_us(&value.text());
            time_us.is_some()
        });
        time_us
    }

    #[inline]
    pub(crate) fn judge(&self, found: &Found<'_>) -> Verdict {
        let mut effort = Effort::default();
        let has_the_fields = self.has_the_fields(found, &mut effort);
        match &self.own_times_us {
            _ if effort.is_exhausted() => Verdict::TooSlow,
            _ if !has_the_fields => Verdict::Rejected,
            None => Verdict::Selected,
            Some(times_us) => match self.time_us(found) {
                Some(time_us) if times_us.contains(&time_us) => Verdict::Selected,
                Some(_) => Verdict::Rejected,
                None => Verdict::Untimed,
            },
        }
    }

    #[inline]
    fn has_the_fields(&self, found: &Found<'_>, effort: &mut Effort) -> bool {
        let mut all = |all: &Vec<Condition>| all.iter().all(|each| each.holds(found, effort));
        (self.shows_journal || found.event.stream != JOURNAL_STREAM.as_bytes())
            && self.times_us.contains(&found.commit.time_us)
            && all(&self.required)
            && self.priorities.is_none_or(|mask| found.event.fields().priorities() & mask != 0)
            && (self.groups.is_empty() || self.groups.iter().any(all))
            && (self.grep.as_ref())
                .is_none_or(|grep| shown::any_text(found.event, |text| grep.is_match(text, effort)))
    }

    /// Which of these blocks of a run may hold a selected event, or `None` if the run is damaged.
    pub(crate) fn candidates(&self, among: BlockSet, run: &mut RunReader<'_>) -> Option<BlockSet> {
        let mut required = narrow(among, &self.required, run)?;
        if let Some(mask) = self.priorities {
            let levels = (0..8).filter(|level| mask >> level & 1 == 1);
            required = required & run.blocks_with_any(levels.map(Term::priority))?;
        }
        if self.groups.is_empty() {
            return Some(required);
        }
        let mut groups = self.groups.iter();
        groups.try_fold(BlockSet::NONE, |sum, group| Some(sum | narrow(required, group, run)?))
    }
}

fn narrow(mut blocks: BlockSet, all: &[Condition], run: &mut RunReader<'_>) -> Option<BlockSet> {
    for condition in all {
        if blocks != BlockSet::NONE {
            blocks = blocks & condition.candidates(run)?;
        }
    }
    Some(blocks)
}
