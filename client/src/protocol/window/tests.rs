//! The window against a model of the daemon, over a connection that fails at every point.

use fastrand::Rng;
use inkwal_proto::wire::{PREFIX_BYTES, VERSION};

use super::*;
use crate::{Hash, Limits, Receipt};

const TIMEOUT: Duration = Duration::from_secs(30);

/// A window, the connection under it, and the journals that were ever behind that.
struct World {
    window: Window,
    now: Instant,
    outbox: Option<Outbox>,
    /// Written, and not yet read by the daemon.
    wire: Vec<u8>,
    replies: VecDeque<Reply<'static>>,
    previous_durable: bool,
    journal: u8,
    batch_limit_bytes: u32,
    /// The journal and the counter of each stored request. Its place is its sequence number.
    stored: Vec<(u8, u64)>,
}

impl World {
    fn new(chained: bool) -> Self {
        World {
            window: Window { chained, ..Window::default() },
            now: Instant::now(),
            outbox: None,
            wire: Vec::new(),
            replies: VecDeque::new(),
            previous_durable: true,
            journal: 0,
            batch_limit_bytes: 1 << 20,
            stored: Vec::new(),
        }
    }

    fn append(&mut self, size_bytes: usize) {
        self.window.push(Batch { key: None, events: vec![1; size_bytes], attachments: None });
        self.window.start_clocks(self.now, TIMEOUT);
    }

    fn connect(&mut self) {
        self.disconnect();
        let mut limits = Limits::default();
        limits.batch_bytes = self.batch_limit_bytes;
        let (journal, last_seq) = (JournalId([self.journal; 16]), Seq(self.stored.len() as u64));
        self.window.welcomed(&Welcome { version: VERSION, journal, last_seq, limits });
        (self.outbox, self.previous_durable) = (Some(Outbox::default()), true);
    }

    /// The daemon still takes what was written, and its replies are lost.
    fn disconnect(&mut self) {
        while self.serve(false) {}
        self.window.disconnected(self.written());
        (self.outbox, self.wire, self.replies) = Default::default();
    }

    fn written(&self) -> u64 {
        self.outbox.as_ref().map_or(0, Outbox::written)
    }

    fn write(&mut self, max_bytes: usize) {
        let Some(outbox) = &mut self.outbox else { return self.window.cut_chain() };
        if self.window.stage(outbox, self.now).is_err() {
            return self.disconnect();
        }
        let len = max_bytes.min(outbox.unwritten().len());
        self.wire.extend_from_slice(&outbox.unwritten()[..len]);
        outbox.consume(len);
    }

    /// Answers one request, if a whole one has come.
    fn serve(&mut self, disk_full: bool) -> bool {
        let max_bytes = self.batch_limit_bytes as usize + APPEND_OVERHEAD_BYTES;
        let Some(body) = wire::peek_frame(&self.wire, max_bytes).unwrap() else { return false };
        let (append, _) = wire::decode::<Produce<'_>>(body).unwrap().into_parts();
        let (counter, id) = (append.counter, (self.journal, append.counter));
        assert!(append.settled <= counter);
        let mut place = self.stored.iter().position(|stored| *stored == id);
        if let Some(place) = place {
            assert!(append.resend_after.unwrap().0 <= place as u64, "a resend must say so");
        }
        let overtaken = self.stored.last().is_some_and(|last| *last > id);
        let unchained = append.chained && !self.previous_durable;
        if place.is_none() && !(disk_full || overtaken || unchained || append.batch.is_empty()) {
            place = Some(self.stored.len());
            self.stored.push(id);
        }
        self.previous_durable = place.is_some();
        self.replies.push_back(match place {
            Some(place) => Reply::Durable { counter, receipt: receipt(place) },
            None => Reply::Refused { counter, problem: Problem::new(Reason::Other, "") },
        });
        self.wire.drain(..PREFIX_BYTES + body.len());
        true
    }

    fn hear(&mut self) -> bool {
        self.replies.pop_front().map(|reply| self.window.hear(reply).unwrap()).is_some()
    }

    fn pass(&mut self, time: Duration) {
        self.now += time;
        self.window.start_clocks(self.now, TIMEOUT);
        if self.window.expire(self.now, self.written(), |_| Problem::new(Reason::Timeout, "")) {
            self.disconnect();
        }
    }

    /// Runs without faults until every request is settled, and returns the outcomes.
    fn finish(&mut self) -> Vec<Outcome> {
        for _ in 0..200 {
            if self.outbox.is_none() {
                self.connect();
            }
            self.write(usize::MAX);
            while self.serve(false) || self.hear() {}
        }
        assert_eq!((self.window.len(), self.window.size_bytes()), (0, 0));
        self.window.outcomes.drain(..).collect()
    }
}

fn receipt(place: usize) -> Receipt {
    Receipt::new(Seq(place as u64 + 1), 1, Hash::default())
}

fn kinds(outcomes: &[Outcome]) -> Vec<String> {
    let kind = |outcome: &Outcome| match outcome {
        Ok(_) => "durable".into(),
        Err(AppendError::Refused(problem)) => format!("refused {:?}", problem.reason()),
        Err(AppendError::Unknown(problem)) => format!("unknown {:?}", problem.reason()),
    };
    outcomes.iter().map(kind).collect()
}

fn run_with_faults(random: &mut Rng, world: &mut World) -> usize {
    let mut appends = 0;
    for _ in 0..150 {
        match random.u8(..100) {
            ..20 => {
                world.append(if random.u8(..10) == 0 { 9000 } else { 10 });
                appends += 1;
            }
            20..45 => world.write(*random.choice(&[1, 15, 40, 20_000]).unwrap()),
            45..65 => _ = world.serve(random.u8(..12) == 0),
            65..82 => _ = world.hear(),
            82..90 => world.connect(),
            90..96 => world.pass(Duration::from_secs(random.u64(..15))),
            _ => {
                world.disconnect();
                world.batch_limit_bytes = if random.bool() { 100 } else { 1 << 20 };
                world.journal += u8::from(random.u8(..8) == 0);
            }
        }
    }
    appends
}

#[test]
fn every_outcome_is_true_and_nothing_is_stored_twice_or_out_of_order() {
    let seed = std::env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("seed {seed}");
    let mut random = Rng::with_seed(seed);
    for _ in 0..2000 {
        let mut world = World::new(random.bool());
        let appends = run_with_faults(&mut random, &mut world);
        let outcomes = world.finish();
        assert_eq!(outcomes.len(), appends);

        let stored: Vec<u64> = world.stored.iter().map(|(_, counter)| *counter).collect();
        assert!(stored.is_sorted_by(|a, b| a < b), "{stored:?}");
        if world.window.chained {
            assert!(stored.iter().copied().eq(1..=stored.len() as u64), "{stored:?}");
        }
        for (counter, outcome) in (1..).zip(outcomes) {
            let place = stored.iter().position(|stored| *stored == counter);
            if !matches!(outcome, Err(AppendError::Unknown(_))) {
                assert_eq!(outcome.ok(), place.map(receipt), "request {counter} of {stored:?}");
            }
        }
    }
}

#[test]
fn at_its_deadline_a_request_is_refused_only_if_none_of_it_was_written() {
    let mut world = World::new(false);
    world.connect();
    world.append(10);
    world.append(10);
    world.write(1);
    world.pass(TIMEOUT);
    assert_eq!(kinds(&world.finish()), ["unknown Timeout", "refused Timeout"]);
    assert_eq!(world.stored, [], "what was given up is not sent again");
}

#[test]
fn a_process_that_slept_through_a_deadline_gets_one_more() {
    let mut world = World::new(false);
    world.append(10);
    world.pass(10 * TIMEOUT);
    assert_eq!(world.window.len(), 1);
    world.pass(10 * TIMEOUT);
    assert_eq!(kinds(&world.finish()), ["refused Timeout"]);
}

#[test]
fn another_journal_makes_what_was_sent_unknown_and_takes_the_rest() {
    let mut world = World::new(false);
    world.connect();
    world.append(10);
    world.write(usize::MAX);
    world.disconnect();
    world.journal += 1;
    world.append(10);
    assert_eq!(kinds(&world.finish()), ["unknown WrongJournal", "durable"]);
}

#[test]
fn what_is_chained_to_a_refusal_is_refused_without_a_resend() {
    let mut world = World::new(true);
    world.connect();
    world.append(10);
    world.append(10);
    world.write(usize::MAX);
    assert!(world.serve(true) && world.hear());
    world.disconnect();
    world.append(10);
    let expected = ["refused Other", "refused OutOfOrder", "refused OutOfOrder"];
    assert_eq!(kinds(&world.finish()), expected);
}

#[test]
fn a_keyed_resend_that_is_refused_proves_nothing_of_what_is_chained_to_it() {
    let mut world = World::new(true);
    world.connect();
    world.window.push(Batch { key: Some("known".into()), events: vec![1], attachments: None });
    world.append(10);
    world.write(usize::MAX);
    world.connect();
    // The first was answered from its key, which the daemon has since forgotten.
    world.stored.remove(0);
    world.write(usize::MAX);
    assert!(world.serve(false) && world.hear());
    world.disconnect();
    assert_eq!(kinds(&world.finish()), ["refused Other", "unknown OutOfOrder"]);
    assert_eq!(world.stored, [(0, 2)]);
}

#[test]
fn a_limit_that_fell_still_lets_a_stored_request_get_its_receipt() {
    let mut world = World::new(false);
    world.connect();
    (0..3).for_each(|_| world.append(9000));
    world.write(9100);
    world.disconnect();
    world.batch_limit_bytes = 100;
    assert_eq!(kinds(&world.finish()), ["durable", "refused Limit", "refused Limit"]);
}

#[test]
fn a_limit_that_rose_is_learned_before_a_batch_is_refused() {
    let mut world = World::new(false);
    world.batch_limit_bytes = 100;
    world.connect();
    world.batch_limit_bytes = 1 << 20;
    world.append(9000);
    assert_eq!(kinds(&world.finish()), ["durable"]);
}

#[test]
fn a_batch_with_attachments_is_refused_unsent_if_the_daemon_speaks_protocol_1() {
    let mut world = World::new(false);
    let attachments = Some(Box::from(*br#"{"a":1}"#));
    world.window.push(Batch { key: None, events: vec![1], attachments });
    world.append(10);
    world.connect();
    let (journal, last_seq, limits) = Default::default();
    world.window.welcomed(&Welcome { version: 1, journal, last_seq, limits });
    world.write(usize::MAX);
    assert_eq!(kinds(&world.finish()), ["refused Unsupported", "durable"]);
}

#[test]
fn what_one_user_sent_is_not_resent_as_another() {
    let mut world = World::new(false);
    world.connect();
    world.append(10);
    world.write(usize::MAX);
    world.disconnect();
    world.window.uid += 1;
    world.append(10);
    assert_eq!(kinds(&world.finish()), ["unknown Forgotten", "durable"]);
}
