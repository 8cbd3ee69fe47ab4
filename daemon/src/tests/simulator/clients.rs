//! Producers and a reader, and all that they have sent, been told and seen.

use std::collections::BTreeMap;
use std::rc::Rc;

use fastrand::Rng;
use inkwal_proto::wire::{self, Append, Produce};
use inkwal_proto::{Event, Hash, Receipt, Seq, Value};
use inkwal_wal::Error;
use inkwal_wal::raw::{Sender, Tip, TreeId};

use super::audit::{Finding, ensure};
use super::process::{Process, entropy};
use crate::journal::{Outcome, ProducerId, Submission, Submitter};

const PRODUCERS: usize = 3;
/// A further producer, which has no earlier request to wait for.
pub(super) const NEWCOMER: usize = PRODUCERS;

/// Events that belong together. The first field of each is the batch's place among all.
#[derive(Debug, Clone)]
pub(super) struct Batch {
    pub(super) events: Rc<[Event]>,
    /// A retry under its key may come from any producer.
    pub(super) key: Option<usize>,
    pub(super) producer: usize,
    /// Where a producer was told, or a reader saw, that it is.
    pub(super) receipt: Option<Receipt>,
    /// Whether it was sent to a process that died before it answered.
    pub(super) in_doubt: bool,
    /// Whether damage has hit its commit, so that a repair may lose it.
    pub(super) is_damaged: bool,
}

/// A request whose producer has had no reply.
#[derive(Debug, Clone, Copy)]
struct Request {
    producer: usize,
    counter: u64,
    batch: usize,
    /// The last number that was known when it was made.
    after: Seq,
    was_sent: bool,
}

/// The repair that the operator is running, until a start has followed it.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Repairing {
    pub(super) drop_after: Option<Seq>,
    pub(super) restored: bool,
    /// Without the head, a log that has lost its end can look whole.
    pub(super) head_is_lost: bool,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Clients {
    pub(super) batches: Vec<Batch>,
    unanswered: Vec<Request>,
    counters: [u64; PRODUCERS + 1],
    /// The furthest that the reader has seen: the next number, and the hash before it.
    pub(super) seen: Option<(Seq, Hash)>,
    /// The commits that a checkpoint may cover, by their place in their tree.
    pub(super) trees: BTreeMap<(u64, u64), Hash>,
    /// Retention was asked to drop what lies before this.
    pub(super) keep_from: Seq,
    /// The consumer's saved position, and the one that it is saving.
    pub(super) position: Option<Seq>,
    pub(super) saving: Option<Seq>,
    pub(super) repairing: Option<Repairing>,
    pub(super) has_repaired: bool,
}

impl Clients {
    pub(super) fn see(&mut self, tip: &Tip) {
        self.seen = Some((tip.next_seq, tip.hash));
    }

    pub(super) fn tree_entry(&mut self, tree: TreeId, index: u64, hash: Hash) -> Hash {
        *self.trees.entry((tree.0, index)).or_insert(hash)
    }

    /// Makes a request for a batch of events with these payloads, and returns the batch.
    pub(super) fn produce(
        &mut self,
        producer: usize,
        key: Option<usize>,
        payloads: &[&[u8]],
    ) -> usize {
        let batch = self.batches.len();
        let event = |(index, payload): (usize, &&[u8])| {
            let event = Event::new().field("BATCH", batch).field("INDEX", index);
            event.with("PAYLOAD", Value::Bytes(payload))
        };
        let events = payloads.iter().enumerate().map(event).collect();
        let (receipt, in_doubt, is_damaged) = (None, false, false);
        self.batches.push(Batch { events, key, producer, receipt, in_doubt, is_damaged });
        self.request(producer, batch);
        batch
    }

    pub(super) fn request(&mut self, producer: usize, batch: usize) {
        self.counters[producer] += 1;
        let after = Seq(self.seen.map_or(0, |(next, _)| next.0 - 1));
        let counter = self.counters[producer];
        self.unanswered.push(Request { producer, counter, batch, after, was_sent: false });
    }

    pub(super) fn produce_at_random(&mut self, rng: &mut Rng) {
        let producer = rng.usize(..PRODUCERS);
        let keyed = (0..self.batches.len()).filter(|batch| self.batches[*batch].key.is_some());
        let key = match (rng.u8(..10), rng.choice(Vec::from_iter(keyed))) {
            (0, Some(retry)) => return self.request(producer, retry),
            (1, Some(conflict)) => self.batches[conflict].key,
            (2..4, _) => Some(self.batches.len()),
            _ => None,
        };
        // Zeros are the hard case: a sector of them looks like one that was never written.
        let mut payload =
            vec![0; [rng.usize(..40), rng.usize(..1500)][usize::from(rng.u8(..3) == 0)]];
        if rng.u8(..4) != 0 {
            rng.fill(&mut payload);
        }
        self.produce(producer, key, &vec![&payload[..]; [1, 1, 2, 3][rng.usize(..4)]]);
    }

    /// The producers give up on what they have sent, as they do long before a repair is over.
    pub(super) fn give_up(&mut self) {
        self.unanswered.clear();
    }

    /// From here until they are answered, the requests may or may not be stored.
    pub(super) fn begin_sending(&mut self) {
        self.unanswered.iter().for_each(|request| self.batches[request.batch].in_doubt = true);
    }

    /// Sends all that is unanswered, each producer on a new connection, as one group.
    pub(super) fn send(
        &mut self,
        process: &mut Process,
        rng: &mut Rng,
    ) -> Result<Vec<Outcome>, Error> {
        self.unanswered.sort_by_key(|request| request.producer);
        let (mut group, mut entropy) = (Vec::new(), entropy(rng));
        for requests in self.unanswered.chunk_by(|a, b| a.producer == b.producer) {
            let (mut input, chained) = (Vec::new(), rng.bool());
            for request in requests {
                let (sent, mut batch) = (&self.batches[request.batch], Vec::new());
                sent.events.iter().for_each(|event| wire::put_event(&mut batch, event));
                let key = sent.key.map(|key| key.to_string());
                let append = Append {
                    counter: request.counter,
                    settled: requests[0].counter,
                    resend_after: request.was_sent.then_some(request.after),
                    chained,
                    key: key.as_deref(),
                    batch: &batch,
                };
                wire::put_frame(&mut input, &Produce::Append(append));
            }
            let producer = ProducerId { uid: 7, id: [requests[0].producer as u8; 16] };
            let sender = Sender::new([("_UID", "7"), ("_PID", &requests[0].producer.to_string())]);
            let source = Submitter::new(producer, sender);
            let taken =
                Submission::take(&mut input, usize::MAX, &source, &process.gate, &mut entropy);
            group.push(taken.unwrap().unwrap());
        }
        process.journal.append(&group)
    }

    /// Whatever happens next, these requests come again as resends.
    pub(super) fn mark_sent(&mut self) {
        self.unanswered.iter_mut().for_each(|request| request.was_sent = true);
    }

    /// Holds the outcomes of [`send`](Self::send) against all that is known. Where replies are lost,
    /// the producers will send the requests again.
    pub(super) fn take_outcomes(
        &mut self,
        outcomes: Vec<Outcome>,
        replies_are_lost: bool,
    ) -> Result<(), Finding> {
        assert_eq!(outcomes.len(), self.unanswered.len());
        let unused = self.seen.map_or(Seq(1), |(next, _)| next);
        for (request, outcome) in self.unanswered.iter().zip(outcomes) {
            let (number, batch) = (request.batch, &mut self.batches[request.batch]);
            match (outcome, batch.receipt) {
                (Outcome::Durable(receipt), None) => {
                    ensure!(
                        receipt.seq() >= unused,
                        "batch {number} got a used number: {receipt:?}"
                    );
                    batch.receipt = Some(receipt);
                }
                (Outcome::Durable(receipt), Some(first)) if receipt == first => {}
                (Outcome::Refused(_), None) => {}
                (outcome, first) => ensure!(false, "batch {number} at {first:?} got {outcome:?}"),
            }
            batch.in_doubt = false;
        }
        self.mark_sent();
        if !replies_are_lost {
            self.unanswered.clear();
        }
        Ok(())
    }
}
