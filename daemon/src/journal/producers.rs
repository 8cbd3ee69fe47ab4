//! Which requests are stored, so that a resend gets the first receipt and makes no duplicate.
//!
//! A producer says which of its requests it will never send again, so little is kept for each.
//! When the table is full, the user who holds the most of it loses its quietest producers. That
//! user's horizon then says how far back its resends can no longer be recognised.

use std::collections::{BTreeMap, HashMap, VecDeque};

use inkwal_proto::Seq;
use serde::{Deserialize, Serialize, Serializer};

use super::outcome::{CommitHash, Stored};
use crate::shares::{Account, Holdings};

const MAX_PRODUCERS: usize = 16_384;
const MAX_RUNS: usize = 65_536;
const MAX_RUNS_EACH: usize = 4096;
const MAX_HORIZONS: usize = 4096;

/// The uid is the kernel's word, so no user can answer for another's requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct ProducerId {
    pub(crate) uid: u32,
    pub(crate) id: [u8; 16],
}

impl ProducerId {
    pub(crate) fn account(&self) -> Account {
        Account::User(self.uid)
    }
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

/// No forgotten request of a user has an event past that user's horizon.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Horizons {
    /// This one applies to every user.
    common: Seq,
    own: BTreeMap<Account, Seq>,
}

impl Horizons {
    fn of(&self, account: Account) -> Seq {
        self.own.get(&account).map_or(self.common, |own| self.common.max(*own))
    }

    fn raise(&mut self, account: Account, horizon: Seq) {
        self.own.insert(account, horizon.max(self.of(account)));
        if self.own.len() > MAX_HORIZONS {
            self.common = self.own.values().copied().min().unwrap_or(self.common);
            self.own.retain(|_, own| *own > self.common);
        }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Producers {
    /// The latest of all horizons. Release 0.1 reads it as the horizon of every user.
    horizon: Seq,
    run_count: usize,
    #[serde(serialize_with = "in_order")]
    known: HashMap<ProducerId, Producer>,
    #[serde(skip)]
    pub(super) horizons: Horizons,
    /// How many runs each user has.
    #[serde(skip)]
    holdings: Holdings,
    /// How many producers each user has lost, until the status has counted them.
    #[serde(skip)]
    pub(super) forgotten: Holdings,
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
        Producers { horizon, ..Producers::default() }.restored(None)
    }

    /// Adds what a snapshot keeps apart or leaves out.
    pub(super) fn restored(mut self, horizons: Option<Horizons>) -> Self {
        self.horizons = horizons.unwrap_or(Horizons { common: self.horizon, own: BTreeMap::new() });
        self.holdings = Holdings::default();
        for (id, producer) in &self.known {
            self.holdings.add(id.account(), producer.runs.len() as u64);
        }
        self
    }

    pub(super) fn holdings(&self) -> &Holdings {
        &self.holdings
    }

    pub(super) fn look_up(
        &self,
        id: &ProducerId,
        counter: u64,
        resend_after: Option<Seq>,
    ) -> Lookup {
        let out_of_sight = resend_after.is_some_and(|after| after < self.horizons.of(id.account()));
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
        let runs_before = producer.runs.len();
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
        if producer.runs.len() != runs_before {
            self.holdings.add(id.account(), producer.runs.len() as u64);
            self.holdings.remove(id.account(), runs_before as u64);
            self.run_count = self.holdings.total() as usize;
        }
        if self.known.len() > MAX_PRODUCERS || self.run_count > MAX_RUNS {
            self.forget_quietest();
        }
    }

    /// Frees an eighth of the table at a time, so that the sorting is rare.
    fn forget_quietest(&mut self) {
        let mut by_user = BTreeMap::<_, Vec<_>>::new();
        for (id, producer) in &self.known {
            by_user.entry(id.account()).or_default().push((producer.end().1, *id));
        }
        by_user.values_mut().for_each(|producers| producers.sort_unstable_by(|a, b| b.cmp(a)));
        while (self.known.len() > MAX_PRODUCERS / 8 * 7 || self.run_count > MAX_RUNS / 8 * 7)
            && let Some(payer) = self.holdings.largest()
            && let Some((end, id)) = by_user.get_mut(&payer).and_then(Vec::pop)
        {
            let runs = self.known.remove(&id).map_or(0, |producer| producer.runs.len());
            self.holdings.remove(payer, runs as u64);
            self.run_count -= runs;
            self.forgotten.add(payer, 1);
            self.horizons.raise(payer, Seq(end.0 - 1));
            self.horizon = self.horizon.max(Seq(end.0 - 1));
        }
    }

    /// Roughly its size in a snapshot.
    pub(super) fn size_bytes(&self) -> usize {
        32 * self.known.len() + 48 * self.run_count
    }
}

#[cfg(test)]
mod tests;
