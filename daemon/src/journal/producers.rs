//! Which requests are stored, so that a resend gets the first receipt and makes no duplicate.
//!
//! A producer says which of its requests it will never send again, so little is kept for each.
//! Past a bound the quietest producers are forgotten, and the horizon says how far back that reaches.

use std::collections::{BTreeMap, HashMap, VecDeque};

use inkwal_proto::Seq;
use serde::{Deserialize, Serialize, Serializer};

use super::outcome::{CommitHash, Stored};

const MAX_PRODUCERS: usize = 16_384;
const MAX_RUNS: usize = 65_536;
const MAX_RUNS_EACH: usize = 4096;

/// The uid is the kernel's word, so no user can answer for another's requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct ProducerId {
    pub(crate) uid: u32,
    pub(crate) id: [u8; 16],
}

/// Requests with consecutive counters and equally many events, side by side in one commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct RequestRun {
    pub(super) first_counter: u64,
    pub(super) requests: u32,
    pub(super) first_seq: Seq,
    pub(super) events_each: u32,
}

impl RequestRun {
    pub(super) fn end_counter(&self) -> u64 {
        self.first_counter.saturating_add(self.requests.into())
    }

    fn seq_of(&self, counter: u64) -> Seq {
        Seq(self.first_seq.0 + (counter - self.first_counter) * u64::from(self.events_each))
    }

    /// Takes in `next` if it carries straight on from this.
    pub(super) fn absorb(&mut self, next: &RequestRun) -> bool {
        let end = self.end_counter();
        let fits = (next.first_counter, next.first_seq, next.events_each)
            == (end, self.seq_of(end), self.events_each);
        if fits {
            self.requests += next.requests;
        }
        fits
    }
}

/// What is known of one request.
#[derive(Debug)]
pub(super) enum Lookup {
    Stored(Stored),
    /// It is not stored, and neither is any later one.
    New,
    /// It is not stored, but a later one is.
    Overtaken,
    /// It may be stored.
    Forgotten,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Producer {
    /// Requests are stored in the order of their counters, so all after this one are known here.
    first_counter: u64,
    /// Nothing is known of the requests below this.
    settled: u64,
    /// Never empty.
    runs: VecDeque<(RequestRun, CommitHash)>,
}

impl Producer {
    /// The counter and the sequence number after its latest request.
    fn end(&self) -> (u64, Seq) {
        let end = |(run, _): &(RequestRun, _)| (run.end_counter(), run.seq_of(run.end_counter()));
        self.runs.back().map(end).unwrap_or_default()
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Producers {
    /// No forgotten request has an event past this.
    horizon: Seq,
    run_count: usize,
    #[serde(serialize_with = "in_order")]
    known: HashMap<ProducerId, Producer>,
}

/// The same table must give the same bytes, or a simulated history could not be replayed exactly.
fn in_order<S: Serializer>(
    known: &HashMap<ProducerId, Producer>,
    to: S,
) -> Result<S::Ok, S::Error> {
    BTreeMap::from_iter(known).serialize(to)
}

impl Producers {
    /// A table that knows nothing of what was stored up to `horizon`.
    pub(super) fn blind_through(horizon: Seq) -> Self {
        Producers { horizon, ..Producers::default() }
    }

    pub(super) fn look_up(
        &self,
        id: &ProducerId,
        counter: u64,
        resend_after: Option<Seq>,
    ) -> Lookup {
        let out_of_sight = resend_after.is_some_and(|after| after < self.horizon);
        let Some(producer) = self.known.get(id) else {
            return if out_of_sight { Lookup::Forgotten } else { Lookup::New };
        };
        if counter >= producer.end().0 {
            return Lookup::New;
        }
        let at = producer.runs.partition_point(|(run, _)| run.end_counter() <= counter);
        match producer.runs.get(at).filter(|(run, _)| run.first_counter <= counter) {
            Some((run, commit)) => {
                let (first, count) = (run.seq_of(counter), run.events_each);
                Lookup::Stored(Stored { first, count, commit: commit.clone() })
            }
            None if counter < producer.settled => Lookup::Forgotten,
            None if counter < producer.first_counter && out_of_sight => Lookup::Forgotten,
            None => Lookup::Overtaken,
        }
    }

    pub(super) fn record(
        &mut self,
        id: ProducerId,
        settled: u64,
        run: RequestRun,
        commit: &CommitHash,
    ) {
        let producer = self.known.entry(id).or_insert_with(|| Producer {
            first_counter: run.first_counter,
            settled: 0,
            runs: VecDeque::with_capacity(1),
        });
        self.run_count -= producer.runs.len();
        producer.settled = producer.settled.max(settled);
        if producer.runs.len() >= MAX_RUNS_EACH {
            producer.settled = producer.settled.max(producer.runs[0].0.end_counter());
        }
        while producer.runs.pop_front_if(|(old, _)| old.end_counter() <= producer.settled).is_some()
        {
        }
        let last = producer.runs.back_mut().filter(|(_, hash)| hash.is_same(commit));
        if !last.is_some_and(|(last, _)| last.absorb(&run)) {
            producer.runs.push_back((run, commit.clone()));
        }
        self.run_count += producer.runs.len();
        if self.known.len() > MAX_PRODUCERS || self.run_count > MAX_RUNS {
            self.forget_quietest();
        }
    }

    /// A quarter at a time, so that the sorting is rare.
    fn forget_quietest(&mut self) {
        let mut ends = Vec::from_iter(self.known.values().map(|producer| producer.end().1));
        let (_, &mut cut, _) = ends.select_nth_unstable(self.known.len() / 4);
        self.known.retain(|_, producer| producer.end().1 > cut);
        self.run_count = self.known.values().map(|producer| producer.runs.len()).sum();
        self.horizon = self.horizon.max(Seq(cut.0 - 1));
    }

    /// Roughly its size in a snapshot.
    pub(super) fn size_bytes(&self) -> usize {
        32 * self.known.len() + 48 * self.run_count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn producer(number: usize) -> ProducerId {
        ProducerId { uid: 7, id: (number as u128).to_le_bytes() }
    }

    fn store(table: &mut Producers, number: usize, counter: u64, settled: u64, seq: u64) {
        let run =
            RequestRun { first_counter: counter, requests: 1, first_seq: Seq(seq), events_each: 1 };
        table.record(producer(number), settled, run, &CommitHash::default());
    }

    fn resend(table: &Producers, number: usize, counter: u64, after: u64) -> String {
        match table.look_up(&producer(number), counter, Some(Seq(after))) {
            Lookup::Stored(stored) => format!("at {}", stored.first),
            other => format!("{other:?}"),
        }
    }

    #[test]
    fn the_same_table_gives_the_same_snapshot() {
        let snapshot = || {
            let mut table = Producers::default();
            (1..=20).for_each(|number| store(&mut table, number, 1, 1, number as u64));
            postcard::to_extend(&table, Vec::new()).unwrap()
        };
        assert_eq!(snapshot(), snapshot());
    }

    #[test]
    fn each_request_is_matched_and_not_only_the_highest() {
        let mut table = Producers::default();
        store(&mut table, 0, 3, 3, 10);
        store(&mut table, 0, 4, 4, 11);
        store(&mut table, 0, 6, 4, 20);
        let answers = [3, 4, 5, 6, 7].map(|counter| resend(&table, 0, counter, 0));
        assert_eq!(answers, ["Forgotten", "at 11", "Overtaken", "at 20", "New"]);
        let other_user = ProducerId { uid: 8, ..producer(0) };
        assert!(matches!(table.look_up(&other_user, 6, Some(Seq(0))), Lookup::New));
    }

    #[test]
    fn a_forgotten_producer_never_looks_new() {
        let mut table = Producers::default();
        let count = 3 * MAX_PRODUCERS;
        (1..=count).for_each(|number| store(&mut table, number, 1, 1, number as u64));
        assert!(table.known.len() <= MAX_PRODUCERS);
        for number in 1..=count {
            let answer = resend(&table, number, 1, number as u64 - 1);
            assert!(
                answer == "Forgotten" || answer == format!("at {number}"),
                "{number}: {answer}"
            );
        }
        assert_eq!(resend(&table, 0, 1, count as u64), "New");

        // Coming back does not make its earlier requests known.
        store(&mut table, 1, 2, 1, count as u64 + 1);
        assert_eq!([1, 3].map(|counter| resend(&table, 1, counter, 0)), ["Forgotten", "New"]);
    }

    #[test]
    fn a_producer_that_never_settles_stays_bounded_and_is_never_refused_falsely() {
        let mut table = Producers::default();
        (1..=10_000).for_each(|counter| store(&mut table, 0, counter, 1, counter));
        assert_eq!(table.run_count, MAX_RUNS_EACH);
        assert_eq!(
            [1, 10_000].map(|counter| resend(&table, 0, counter, 0)),
            ["Forgotten", "at 10000"]
        );
    }
}
