//! A range of sequence numbers, of the journal's events or of the stream's messages.

use std::fmt;

/// Both ends are included. In a header it is written as `FIRST-LAST`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub(crate) first: u64,
    pub(crate) last: u64,
}

impl Span {
    /// `None` if the range is empty.
    pub(crate) fn new(first: u64, last: u64) -> Option<Self> {
        (first <= last).then_some(Span { first, last })
    }

    pub(crate) fn one(number: u64) -> Self {
        Span { first: number, last: number }
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let (first, last) = text.split_once('-')?;
        Span::new(first.parse().ok()?, last.parse().ok()?)
    }

    /// The smallest span that covers all of these.
    pub(crate) fn around(spans: impl IntoIterator<Item = Span>) -> Option<Self> {
        let join =
            |a: Span, b: Span| Span { first: a.first.min(b.first), last: a.last.max(b.last) };
        spans.into_iter().reduce(join)
    }

    pub(crate) fn count(self) -> u64 {
        (self.last - self.first).saturating_add(1)
    }

    pub(crate) fn covers(self, other: Span) -> bool {
        self.first <= other.first && other.last <= self.last
    }

    pub(crate) fn overlaps(self, other: Span) -> bool {
        self.first <= other.last && other.first <= self.last
    }

    /// For a person to read: "event 4" or "events 4 to 9".
    pub(crate) fn show(self, noun: &str) -> String {
        match self.first == self.last {
            true => format!("{noun} {}", self.first),
            false => format!("{noun}s {} to {}", self.first, self.last),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.first, self.last)
    }
}

/// A set of numbers, kept as sorted spans that do not touch.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct SpanSet(Vec<Span>);

impl SpanSet {
    pub(crate) fn spans(&self) -> &[Span] {
        &self.0
    }

    pub(crate) fn count(&self) -> u64 {
        self.0.iter().map(|span| span.count()).sum()
    }

    pub(crate) fn contains(&self, number: u64) -> bool {
        let at = self.0.partition_point(|span| span.last < number);
        self.0.get(at).is_some_and(|span| span.first <= number)
    }

    pub(crate) fn insert(&mut self, new: Span) {
        let start = self.0.partition_point(|span| span.last.saturating_add(1) < new.first);
        let end = self.0.partition_point(|span| span.first <= new.last.saturating_add(1));
        let joined = Span::around(self.0[start..end].iter().copied().chain([new]));
        self.0.splice(start..end, joined);
    }

    pub(crate) fn remove(&mut self, old: Span) {
        let start = self.0.partition_point(|span| span.last < old.first);
        let end = self.0.partition_point(|span| span.first <= old.last);
        let Some(hit) = Span::around(self.0[start..end].iter().copied()) else { return };
        let below = old.first.checked_sub(1).and_then(|last| Span::new(hit.first, last));
        let above = old.last.checked_add(1).and_then(|first| Span::new(first, hit.last));
        self.0.splice(start..end, below.into_iter().chain(above));
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_set_of_spans_holds_the_same_numbers_as_a_plain_set() {
        let mut random = fastrand::Rng::with_seed(22);
        let (mut spans, mut plain) = (SpanSet::default(), BTreeSet::new());
        for _ in 0..2000 {
            let first = random.u64(..60);
            let span = Span { first, last: first + random.u64(..6) };
            if random.bool() {
                spans.insert(span);
                plain.extend(span.first..=span.last);
            } else {
                spans.remove(span);
                plain.retain(|number| !span.covers(Span::one(*number)));
            }
            assert!((0..70).all(|number| spans.contains(number) == plain.contains(&number)));
            assert_eq!(spans.count(), plain.len() as u64);
            assert!(spans.spans().is_sorted_by(|a, b| a.last + 1 < b.first));
        }
    }
}
