//! The holes that are settled: harmless, refilled, or marked as lost.
//!
//! The forwarder keeps no file, so each checkpoint carries the ledger in a header, as in
//! `12;5-9;20-26@118-124`. That says 12 numbers are absent, and that messages 118 to 124 refilled
//! the second hole. A crash that takes a checkpoint therefore also takes its claims.

use std::fmt;

use crate::info::State;
use crate::message::{SETTLED, Stored};
use crate::span::Span;

/// Keeps the header small. Beyond this, the oldest entries are joined.
const MAX_ENTRIES: usize = 8;
/// With more absent numbers than this, finding them all again is too costly to do on a hunch.
const MANY_ABSENT: u64 = 100_000;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Ledger {
    /// How many numbers were absent, all of them within the entries.
    absent: u64,
    entries: Vec<Entry>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    holes: Span,
    /// The messages that refilled them.
    refill: Option<Span>,
}

impl Entry {
    fn parse(text: &str) -> Option<Self> {
        let (holes, refill) = text.split_once('@').unwrap_or((text, ""));
        Some(Entry { holes: Span::parse(holes)?, refill: Span::parse(refill) })
    }

    /// Takes in an entry that starts no earlier.
    fn absorb(&mut self, later: Entry) {
        self.holes.last = self.holes.last.max(later.holes.last);
        self.refill = Span::around(self.refill.into_iter().chain(later.refill));
    }
}

impl Ledger {
    /// What this checkpoint carries. Without one that can be read, no hole is settled.
    pub(crate) fn of(checkpoint: Option<&Stored>) -> Self {
        checkpoint.and_then(|found| Ledger::parse(found.header(SETTLED)?)).unwrap_or_default()
    }

    fn parse(text: &str) -> Option<Self> {
        let (absent, entries) = text.split_once(';')?;
        let entries = entries.split(';').map(Entry::parse).collect::<Option<_>>()?;
        Some(Ledger { absent: absent.parse().ok()?, entries })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(crate) fn covers(&self, hole: Span) -> bool {
        self.entries.iter().any(|entry| entry.holes.covers(hole))
    }

    /// Whether the server's count alone shows that the stream has no new hole.
    pub(crate) fn explains(&self, state: &State) -> bool {
        // Once the stream's start has passed an old hole, a new one could make up the difference.
        let has_all = self.entries.first().is_some_and(|first| state.first_seq < first.holes.first);
        let absent = state.absent();
        absent == 0
            || (absent == self.absent && has_all)
            || (MANY_ABSENT..=self.absent).contains(&absent)
    }

    /// Those of the stream's holes that need a look.
    pub(crate) fn unsettled(&self, holes: &[Span]) -> Vec<Span> {
        let (old, new): (Vec<Span>, Vec<Span>) = holes.iter().partition(|hole| self.covers(**hole));
        // An entry that was joined also spans messages, and some of those have gone.
        if old.iter().map(|hole| hole.count()).sum::<u64>() > self.absent {
            return holes.to_vec();
        }
        let is_intact = |entry: &&Entry| {
            entry.refill.is_none_or(|refill| !new.iter().any(|hole| hole.overlaps(refill)))
        };
        let intact = self.entries.iter().filter(is_intact).copied().collect();
        let intact = Ledger { absent: self.absent, entries: intact };
        holes.iter().copied().filter(|hole| !intact.covers(*hole)).collect()
    }

    /// Settles every hole of a stream in this state. Each new one comes with its refill, if any.
    pub(crate) fn settle(
        &mut self,
        state: &State,
        new: impl IntoIterator<Item = (Span, Option<Span>)>,
    ) {
        self.absent = state.absent();
        self.entries.retain(|entry| entry.holes.last >= state.first_seq);
        self.entries.extend(new.into_iter().map(|(holes, refill)| Entry { holes, refill }));
        self.entries.sort();
        let mut excess = self.entries.len().saturating_sub(MAX_ENTRIES);
        self.entries.dedup_by(|later, earlier| {
            let joins = excess > 0 || later.holes.overlaps(earlier.holes);
            if joins {
                earlier.absorb(*later);
                excess = excess.saturating_sub(1);
            }
            joins
        });
    }
}

impl fmt::Display for Ledger {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.absent)?;
        self.entries.iter().try_for_each(|Entry { holes, refill }| match refill {
            Some(refill) => write!(f, ";{holes}@{refill}"),
            None => write!(f, ";{holes}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn state(first_seq: u64, absent: u64) -> State {
        let mut state = State::default();
        (state.first_seq, state.last_seq) = (first_seq, 1000);
        state.messages = 1001 - first_seq - absent;
        state
    }

    fn spans(text: &str) -> Vec<Span> {
        text.split(' ').map(|span| Span::parse(span).unwrap()).collect()
    }

    #[test]
    fn a_new_hole_does_not_hide_behind_an_old_one_that_has_expired() {
        let ledger = Ledger::parse("5;5-9").unwrap();
        assert!(ledger.explains(&state(4, 5)));
        assert!(!ledger.explains(&state(4, 6)));
        assert!(!ledger.explains(&state(10, 5)));
    }

    #[test]
    fn a_hole_in_a_refill_opens_the_refilled_hole_again() {
        let ledger = Ledger::parse("6;5-9@100-104;20-20").unwrap();
        assert_eq!(ledger.unsettled(&spans("5-9 20-20 90-99")), spans("90-99"));
        assert_eq!(ledger.unsettled(&spans("5-9 20-20 90-100")), spans("5-9 90-100"));
    }

    #[test]
    fn many_holes_fit_the_header_and_a_new_one_among_them_is_seen() {
        let mut holes: Vec<_> = (1..=20).map(|number| Span::one(number * 10)).collect();
        let mut ledger = Ledger::default();
        ledger.settle(&state(1, 20), holes.iter().map(|hole| (*hole, None)));
        assert_eq!(ledger.entries.len(), MAX_ENTRIES);
        assert_eq!(Ledger::parse(&ledger.to_string()).as_ref(), Some(&ledger));
        assert_eq!(ledger.unsettled(&holes), []);

        holes.insert(1, Span::one(15));
        assert!(ledger.unsettled(&holes).contains(&Span::one(15)));
    }
}
