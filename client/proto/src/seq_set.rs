//! A set of sequence numbers, written as in `3,5-9`.

use std::fmt;
use std::ops::{Range, RangeInclusive};
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Seq;

/// Sequence numbers, held as ranges that are sorted and do not touch.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct SeqSet(Vec<(u64, u64)>);

#[allow(missing_docs)]
impl SeqSet {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn count(&self) -> u64 {
        self.count_within(Seq(0)..Seq(u64::MAX))
    }

    pub fn ranges(&self) -> impl ExactSizeIterator<Item = RangeInclusive<Seq>> + Clone {
        self.0.iter().map(|(first, last)| Seq(*first)..=Seq(*last))
    }

    pub fn first(&self) -> Option<Seq> {
        self.0.first().map(|(first, _)| Seq(*first))
    }

    /// Adds a number that is higher than all so far.
    pub fn push(&mut self, seq: Seq) {
        debug_assert!(self.0.last().is_none_or(|(_, last)| *last < seq.0));
        self.push_range(seq.0, seq.0);
    }

    fn push_range(&mut self, first: u64, last: u64) {
        match self.0.last_mut() {
            Some((_, end)) if first <= end.saturating_add(1) => *end = last.max(*end),
            _ => self.0.push((first, last)),
        }
    }

    #[inline]
    pub fn contains(&self, seq: Seq) -> bool {
        self.overlaps(seq..Seq(seq.0.saturating_add(1)))
    }

    #[inline]
    pub fn overlaps(&self, range: Range<Seq>) -> bool {
        self.clipped(range).next().is_some()
    }

    pub fn count_within(&self, range: Range<Seq>) -> u64 {
        self.clipped(range).map(|(first, last)| last - first + 1).sum()
    }

    #[inline]
    fn clipped(&self, Range { start, end }: Range<Seq>) -> impl Iterator<Item = (u64, u64)> {
        let from = &self.0[self.0.partition_point(|(_, last)| *last < start.0)..];
        let inside = from.iter().take_while(move |(first, _)| start < end && *first < end.0);
        inside.map(move |(first, last)| (start.0.max(*first), (end.0 - 1).min(*last)))
    }

    pub fn union(&self, other: &SeqSet) -> SeqSet {
        self.ranges().chain(other.ranges()).collect()
    }

    pub fn intersection(&self, other: &SeqSet) -> SeqSet {
        let within =
            |(first, last): &(u64, u64)| self.clipped(Seq(*first)..Seq(last.saturating_add(1)));
        SeqSet(other.0.iter().flat_map(within).collect())
    }

    pub fn without(&self, other: &SeqSet) -> SeqSet {
        let (mut rest, mut next) = (SeqSet::default(), 0);
        for (first, last) in other.0.iter().chain([&(u64::MAX, u64::MAX)]) {
            rest.0.extend(self.clipped(Seq(next)..Seq(*first)));
            next = last.saturating_add(1);
        }
        rest
    }

    /// The same numbers in rising parts, each of which fits into one request.
    pub fn parts(&self) -> impl Iterator<Item = SeqSet> {
        self.0.chunks(20_000).map(|ranges| SeqSet(ranges.to_vec()))
    }
}

impl FromIterator<RangeInclusive<Seq>> for SeqSet {
    fn from_iter<I: IntoIterator<Item = RangeInclusive<Seq>>>(ranges: I) -> Self {
        let ranges = ranges.into_iter().filter(|range| !range.is_empty());
        let mut ranges = Vec::from_iter(ranges.map(|range| (range.start().0, range.end().0)));
        ranges.sort();
        let mut set = SeqSet::default();
        ranges.into_iter().for_each(|(first, last)| set.push_range(first, last));
        set
    }
}

impl fmt::Display for SeqSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (first, last)) in self.0.iter().enumerate() {
            write!(f, "{}{first}", if index == 0 { "" } else { "," })?;
            if last > first {
                write!(f, "-{last}")?;
            }
        }
        Ok(())
    }
}

impl FromStr for SeqSet {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let range = |part: &str| {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            Some(Seq(first.parse().ok()?)..=Seq(last.parse().ok()?)).filter(|it| !it.is_empty())
        };
        let ranges = text.split_terminator(',').map(range);
        ranges.collect::<Option<_>>().ok_or("give sequence numbers, as in 3,5-9")
    }
}

impl From<SeqSet> for String {
    fn from(set: SeqSet) -> Self {
        set.to_string()
    }
}

impl TryFrom<String> for SeqSet {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_are_merged_and_combine_as_sets_do() {
        let set = |text: &str| text.parse::<SeqSet>().unwrap();
        let (one, other) = (set("9,3,5-8,20-22"), set("1-5,8,21"));
        assert_eq!((one.to_string(), one.count()), ("3,5-9,20-22".to_owned(), 9));
        assert_eq!(one.union(&other), set("1-9,20-22"));
        assert_eq!(one.intersection(&other), set("3,5,8,21"));
        assert_eq!(one.without(&other), set("6-7,9,20,22"));
        assert!(one.contains(Seq(9)) && !one.contains(Seq(4)) && !one.overlaps(Seq(10)..Seq(20)));
        assert!("5-3".parse::<SeqSet>().is_err() && set("").is_empty());
    }
}
