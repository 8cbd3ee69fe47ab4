//! What the matches on one field ask of it, and which blocks of an index can satisfy them.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use inkwal_proto::{Match, Node, Operator, Problem, RawField};

use super::compare::Bound;
use super::compile::Compiler;
use super::effort::Effort;
use super::field::FieldName;
use super::pattern::Pattern;
use crate::index::{BlockSet, Found, RunReader};

/// The effort of a look at one byte of an event or a value.
const EFFORT_PER_BYTE: usize = 2;

/// That a field has a value which is listed, or fits a pattern, or lies within all the bounds.
/// If it is negated, that the field has no such value.
#[derive(Debug, Clone)]
pub(super) struct Condition {
    field: FieldName,
    negated: bool,
    /// Sorted.
    values: Vec<Vec<u8>>,
    /// Whether a listed value could be the JSON text of an object, an array or a string.
    lists_json: bool,
    pub(super) patterns: Vec<Pattern>,
    /// Each with the side of it on which a value must not lie.
    bounds: Vec<(Bound, Ordering)>,
}

impl Condition {
    pub(super) fn one_of(field: FieldName, mut values: Vec<Vec<u8>>) -> Self {
        values.sort();
        values.dedup();
        let lists_json = values.iter().any(|value| {
            matches!(value[..], [b'{', .., b'}'] | [b'[', .., b']'] | [b'"', .., b'"'])
        });
        let (patterns, bounds) = Default::default();
        Condition { field, negated: false, values, lists_json, patterns, bounds }
    }

    pub(super) fn fitting(field: FieldName, pattern: Pattern) -> Self {
        Condition { patterns: vec![pattern], ..Condition::one_of(field, Vec::new()) }
    }

    /// One condition for the matches on each name, and one for the negated ones.
    pub(super) fn of_group(group: &[Match], compiler: &mut Compiler) -> Result<Vec<Self>, Problem> {
        let mut by_name = BTreeMap::<_, Vec<_>>::new();
        for term in group {
            by_name.entry((&term.name, term.negated)).or_default().push(term);
        }
        let mut conditions = Vec::new();
        for ((name, negated), terms) in by_name {
            let (mut values, mut patterns, mut bounds) = (Vec::new(), Vec::new(), Vec::new());
            for Match { operator, value, .. } in terms {
                match operator {
                    Operator::Equal => values.push(value.clone()),
                    Operator::AtLeast => bounds.push((Bound::new(value), Ordering::Less)),
                    Operator::AtMost => bounds.push((Bound::new(value), Ordering::Greater)),
                    Operator::Regex => patterns.push(compiler.regex(value)?),
                }
            }
            let listed = Condition::one_of(FieldName::new(name)?, values);
            conditions.push(Condition { negated, patterns, bounds, ..listed });
        }
        // Plain values are the cheapest to test, and tend to rule out the most.
        conditions.sort_by_key(|it| (it.patterns.len(), it.bounds.len(), it.negated));
        Ok(conditions)
    }

    /// The most effort that it can take for each byte of an event.
    pub(super) fn effort_per_byte(&self) -> usize {
        let patterns = self.patterns.iter().map(Pattern::effort_per_byte);
        EFFORT_PER_BYTE + self.bound_effort(1) + patterns.sum::<usize>()
    }

    /// The answer means nothing once the effort is exhausted.
    #[inline]
    pub(super) fn holds(&self, found: &Found<'_>, effort: &mut Effort) -> bool {
        // A field that holds JSON also matches the text that it is shown as.
        let is_shown_as = |field: RawField<'_>| {
            field.name == self.field.as_bytes() && self.is_listed(field.value)
        };
        let has_value = !effort.spend(found.bytes.len() * EFFORT_PER_BYTE)
            || (self.lists_json && self.field.any_field(found, is_shown_as))
            || self.field.any(found, |value| self.accepts(value, effort));
        has_value != self.negated
    }

    #[inline]
    fn accepts(&self, value: Node<'_>, effort: &mut Effort) -> bool {
        let text = value.text();
        let is_inside = |(bound, outside): &(Bound, Ordering)| {
            bound.compare(&text).is_some_and(|order| order != *outside)
        };
        let is_ordered = !self.bounds.is_empty() && !value.is_object() && !value.is_null();
        self.is_listed(&text)
            || (is_ordered && !effort.spend(self.bound_effort(text.len())))
            || (is_ordered && self.bounds.iter().all(is_inside))
            || self.patterns.iter().any(|pattern| pattern.is_match(&text, effort))
            || effort.is_exhausted()
    }

    #[inline]
    fn bound_effort(&self, value_bytes: usize) -> usize {
        let each = self.bounds.iter().map(|(bound, _)| 8 + bound.size_bytes() + value_bytes);
        each.sum::<usize>() * EFFORT_PER_BYTE
    }

    #[inline]
    fn is_listed(&self, value: &[u8]) -> bool {
        self.values.binary_search_by(|listed| listed[..].cmp(value)).is_ok()
    }

    /// The blocks of a run in which it can hold, or `None` if the run is damaged.
    pub(super) fn candidates(&self, run: &mut RunReader<'_>) -> Option<BlockSet> {
        // An index says where a value is, not where it is not.
        if self.negated {
            return Some(BlockSet::ALL);
        }
        // It knows only the hashes of plain values. For the rest, it knows where the field is.
        let has_terms = !self.lists_json && self.patterns.is_empty() && self.bounds.is_empty();
        let mut blocks = BlockSet::NONE;
        for name in self.field.hashes() {
            blocks = blocks
                | match has_terms {
                    true => {
                        run.blocks_with_any(self.values.iter().map(|it| name.with_value(it)))?
                    }
                    false => run.blocks_with(name.present())?,
                };
        }
        Some(blocks)
    }
}
