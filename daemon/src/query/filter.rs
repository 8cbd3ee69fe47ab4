//! Which events a query selects, and which blocks of an index can hold them.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use inkwal_proto::{BootId, JOURNAL_STREAM, Match, Problem, QuerySpec, RawFields, Reason, Start};
use regex_automata::meta::Regex;

use super::pattern::{self, Grep};
use crate::index::{BlockSet, Found, RunReader, Term};

/// The most matches, streams, units and identifiers in one query.
const MAX_CONDITIONS: usize = 4096;
const CONDITION_OVERHEAD_BYTES: usize = 192;
/// The daemon's fields that differ from event to event, and the way to select by each.
const POSITIONAL: [(&str, &str); 3] = [
    ("__SEQNUM", "a range of sequence numbers"),
    ("__CURSOR", "a cursor"),
    ("__REALTIME_TIMESTAMP", "a range of times"),
];

/// A field's name, and where an event's values for it are.
#[derive(Debug, Clone)]
pub(super) struct FieldName {
    name: Vec<u8>,
    is_daemons: bool,
}

impl FieldName {
    pub(super) fn new(name: &str) -> Result<Self, Problem> {
        if let Some((_, way)) = POSITIONAL.iter().find(|(positional, _)| *positional == name) {
            let message = format!("{name} cannot be matched or listed: select by {way}");
            return Err(Problem::new(Reason::Invalid, message));
        }
        Ok(FieldName { name: name.into(), is_daemons: inkwal_proto::is_reserved_name(name) })
    }

    /// Whether any of the event's values for this name passes the test.
    #[inline]
    pub(super) fn any(&self, found: &Found<'_>, mut test: impl FnMut(&[u8]) -> bool) -> bool {
        let mut fields = match &self.name[..] {
            _ if !self.is_daemons => found.event.fields(),
            b"_STREAM" => return test(found.event.stream),
            b"_BOOT_ID" => return found.boot.is_some_and(test),
            _ => RawFields(found.sender),
        };
        fields.any(|field| field.name == self.name && test(field.value))
    }
}

/// That a field has one of some values, or if negated, none of them.
#[derive(Debug, Clone)]
struct Condition {
    field: FieldName,
    /// Sorted.
    values: Vec<Vec<u8>>,
    negated: bool,
}

impl Condition {
    fn new(name: &str, mut values: Vec<Vec<u8>>, negated: bool) -> Result<Self, Problem> {
        values.sort();
        values.dedup();
        Ok(Condition { field: FieldName::new(name)?, values, negated })
    }

    #[inline]
    fn holds(&self, found: &Found<'_>) -> bool {
        let is_listed = |value: &[u8]| self.values.binary_search_by(|v| v[..].cmp(value)).is_ok();
        self.field.any(found, is_listed) != self.negated
    }
}

/// A query's conditions on each event. Its range and its order are the scan's business.
#[derive(Debug, Clone)]
pub(super) struct Filter {
    pub(super) times_us: RangeInclusive<u64>,
    pub(super) shows_journal: bool,
    required: Vec<Condition>,
    /// If there are any, all conditions of one must hold.
    groups: Vec<Vec<Condition>>,
    units: Option<(FieldName, Regex)>,
    grep: Option<Grep>,
}

impl Filter {
    /// Every event, those of `_journal` too.
    pub(super) fn everything() -> Self {
        let (times_us, required, groups) = (0..=u64::MAX, Vec::new(), Vec::new());
        Filter { times_us, shows_journal: true, required, groups, units: None, grep: None }
    }

    /// About what a query and its filter take in memory, apart from compiled patterns.
    pub(super) fn size_bytes(spec: &QuerySpec) -> Result<usize, Problem> {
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
        let others = spec.grep.iter().chain(consumer).map(String::len);
        let groups = spec.groups.iter().map(|_| 0);
        Ok(sizes.chain(others).chain(groups).map(|len| 2 * len + CONDITION_OVERHEAD_BYTES).sum())
    }

    /// `boot` is the one that the query's choice stands for.
    pub(super) fn new(spec: &QuerySpec, boot: Option<BootId>) -> Result<Self, Problem> {
        let mut filter = Filter::everything();
        if let Some(boot) = boot {
            filter.require("_BOOT_ID", vec![boot.to_string().into()])?;
        }
        filter.times_us = spec.since_us.unwrap_or(0)..=spec.until_us.unwrap_or(u64::MAX);
        let names_journal = |term: &Match| {
            term.name == "_STREAM" && !term.negated && term.value == JOURNAL_STREAM.as_bytes()
        };
        filter.shows_journal = spec.streams.iter().any(|stream| stream == JOURNAL_STREAM)
            || spec.groups.iter().flatten().any(names_journal);

        let units_are_plain = !spec.units.iter().any(|glob| pattern::is_glob(glob));
        for (name, texts) in [
            ("_STREAM", &spec.streams[..]),
            ("SYSLOG_IDENTIFIER", &spec.identifiers),
            ("_SYSTEMD_UNIT", if units_are_plain { &spec.units } else { &[] }),
        ] {
            if !texts.is_empty() {
                filter.require(name, texts.iter().map(|text| text.clone().into()).collect())?;
            }
        }
        if !units_are_plain {
            filter.units = Some((FieldName::new("_SYSTEMD_UNIT")?, pattern::globs(&spec.units)?));
        }
        if let Some(mask) = spec.priorities {
            let levels = (0..8).filter(|level| mask >> level & 1 == 1);
            filter.require("PRIORITY", levels.map(|level| vec![b'0' + level]).collect())?;
        }
        let groups = spec.groups.iter().filter(|group| !group.is_empty());
        filter.groups = groups.map(|group| conditions(group)).collect::<Result<_, _>>()?;
        let grep = spec.grep.as_deref().map(|text| Grep::new(text, spec.case_sensitive));
        filter.grep = grep.transpose()?;
        Ok(filter)
    }

    fn require(&mut self, name: &str, values: Vec<Vec<u8>>) -> Result<(), Problem> {
        self.required.push(Condition::new(name, values, false)?);
        Ok(())
    }

    /// Frees what its patterns have built up while matching, which can be megabytes.
    pub(super) fn drop_caches(&mut self) {
        let units = self.units.as_mut().map(|(_, globs)| globs);
        // A clone shares the compiled pattern, and starts with no cache.
        self.grep
            .iter_mut()
            .map(|grep| &mut grep.regex)
            .chain(units)
            .for_each(|pattern| *pattern = pattern.clone());
    }

    /// What its patterns take in memory.
    pub(super) fn pattern_bytes(&self) -> usize {
        let units = self.units.as_ref().map(|(_, globs)| globs);
        self.grep.iter().map(|grep| &grep.regex).chain(units).map(Regex::memory_usage).sum()
    }

    #[inline]
    pub(super) fn selects(&self, found: &Found<'_>) -> bool {
        let all = |conditions: &Vec<Condition>| conditions.iter().all(|each| each.holds(found));
        let fits_unit =
            |(field, globs): &(FieldName, Regex)| field.any(found, |unit| globs.is_match(unit));
        let fits = |grep: &Grep| found.event.message().is_some_and(|text| grep.is_match(text));
        (self.shows_journal || found.event.stream != JOURNAL_STREAM.as_bytes())
            && self.times_us.contains(&found.commit.time_us)
            && all(&self.required)
            && (self.groups.is_empty() || self.groups.iter().any(all))
            && self.units.as_ref().is_none_or(fits_unit)
            && self.grep.as_ref().is_none_or(fits)
    }

    /// Which of these blocks of a run may hold a selected event, or `None` if the run is damaged.
    pub(super) fn candidates(&self, among: BlockSet, run: &mut RunReader<'_>) -> Option<BlockSet> {
        let required = narrow(among, &self.required, run)?;
        if self.groups.is_empty() {
            return Some(required);
        }
        let mut groups = self.groups.iter();
        groups.try_fold(BlockSet::NONE, |sum, group| Some(sum | narrow(required, group, run)?))
    }
}

/// One condition for the matches on each name, and one for the negated ones.
fn conditions(group: &[Match]) -> Result<Vec<Condition>, Problem> {
    let mut values = BTreeMap::<_, Vec<_>>::new();
    for term in group {
        values.entry((&term.name, term.negated)).or_default().push(term.value.clone());
    }
    let condition =
        |((name, negated), values): ((&String, _), _)| Condition::new(name, values, negated);
    values.into_iter().map(condition).collect()
}

fn narrow(mut blocks: BlockSet, all: &[Condition], run: &mut RunReader<'_>) -> Option<BlockSet> {
    // An index says where a value is, not where it is not.
    for Condition { field, values, .. } in all.iter().filter(|condition| !condition.negated) {
        if blocks == BlockSet::NONE {
            break;
        }
        let mut terms = values.iter().map(|value| Term::new(&field.name, value));
        let any = terms.try_fold(BlockSet::NONE, |sum, term| Some(sum | run.blocks_with(term)?))?;
        blocks = blocks & any;
    }
    Some(blocks)
}
