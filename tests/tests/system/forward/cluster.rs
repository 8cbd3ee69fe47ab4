//! Each event arrives once and in order while forwarders, daemons and servers die under load.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use futures_util::StreamExt;
use inkwal::{Client, Event};
use inkwal_tests::{Journal, PATIENCE, Process, Run, seeded, wait_for, wait_until};
use nix::sys::signal::Signal;
use serde_json::json;

use super::nats::Nats;
use super::{append_numbers, assert_same, await_rest, once, pair, service, stream_of, verify};

const DUPLICATE_WINDOW: Duration = Duration::from_millis(500);

/// A producer that appends bursts until it is finished, and must never be refused.
pub(super) struct Load(Arc<AtomicBool>, JoinHandle<usize>);

impl Load {
    pub(super) fn start(socket: PathBuf, mut random: fastrand::Rng) -> Self {
        let stop = Arc::new(AtomicBool::new(false));
        let stopped = Arc::clone(&stop);
        let produce = move || {
            let client = Client::builder().socket(socket).timeout(PATIENCE).connect_lazy();
            let mut count = 0;
            while !stopped.load(Ordering::Relaxed) {
                let burst = count..count + random.usize(1..20);
                count = burst.end;
                let event = |n: usize| Event::message(n.to_string()).in_stream(["a", "b"][n % 2]);
                client.append_batch(&burst.map(event).collect::<Vec<_>>()).unwrap();
                thread::sleep(Duration::from_millis(random.u64(..30)));
            }
            count
        };
        Load(stop, thread::spawn(produce))
    }

    /// Says how many events it appended.
    pub(super) fn stop(self) -> usize {
        self.0.store(true, Ordering::Relaxed);
        self.1.join().unwrap()
    }

    /// Stops it, and demands that NATS ends up with all that it appended.
    fn finish(self, journal: &Journal, nats: &Nats) {
        let count = self.stop();
        once(journal, nats).succeeds();
        assert_eq!(journal.messages().len(), count);
        assert_same(journal, nats);
        verify(journal, nats).succeeds();
    }
}

/// Forwarders whose logs a failing test shows.
struct Watched<'a>(&'a mut [Process]);

impl Drop for Watched<'_> {
    fn drop(&mut self) {
        for forwarder in self.0.iter().filter(|_| thread::panicking()) {
            eprintln!("a forwarder's log:\n{}", forwarder.stderr());
        }
    }
}

/// Waits until the stream has grown, so that the next kill meets a forwarder at work.
pub(super) fn await_growth(nats: &Nats, stream: &str, forwarders: &mut [Process]) {
    let end = || nats.info(stream)["state"]["last_seq"].as_u64().unwrap();
    let goal = end() + 50;
    let forwarders = Watched(forwarders);
    wait_until("the stream to grow", || {
        for forwarder in &mut *forwarders.0 {
            assert!(forwarder.is_running(), "{}", forwarder.stderr());
        }
        end() >= goal
    });
}

/// The stream's leader, once both other servers are up to date and could take over.
fn leader(nats: &Nats, stream: &str) -> usize {
    wait_for("three current replicas", || {
        let cluster = nats.info(stream)["cluster"].take();
        let current = cluster["replicas"].as_array()?.iter().filter(|peer| peer["current"] == true);
        cluster["leader"].as_str().filter(|_| current.count() == 2)?[1..].parse().ok()
    })
}

#[test]
fn two_journals_reach_a_cluster_whole_across_kills_and_a_long_outage() {
    let mut random = seeded();
    let mut nats = Nats::stopped(3);
    (0..3).for_each(|server| nats.start(server));
    let mut journals = [(); 2].map(|()| Journal::new().started());
    let streams = journals.each_ref().map(stream_of);
    let start =
        |journal: &Journal, nats: &Nats| service(journal, nats).arg("--replicas=3").background();
    let mut forwarders = journals.each_ref().map(|journal| start(journal, &nats));
    let loads = journals.each_ref().map(|journal| Load::start(journal.socket(), random.fork()));
    for stream in &streams {
        assert_eq!(nats.info(stream)["config"]["num_replicas"], 3);
        nats.update(stream, &json!({ "duplicate_window": DUPLICATE_WINDOW.as_nanos() }));
    }

    for (at, stream) in streams.iter().enumerate() {
        for _ in 0..3 {
            await_growth(&nats, stream, &mut forwarders);
            forwarders[at].signal(Signal::SIGKILL);
            forwarders[at] = start(&journals[at], &nats);
            await_growth(&nats, stream, &mut forwarders);
            journals[at].kill();
            journals[at].start();
        }
        let leader = leader(&nats, stream);
        nats.stop(leader, Signal::SIGKILL);
        await_growth(&nats, stream, &mut forwarders);
        nats.start(leader);
    }

    streams.iter().for_each(|stream| _ = leader(&nats, stream));
    (0..3).for_each(|server| nats.stop(server, Signal::SIGKILL));
    let before = journals[0].status().last_seq;
    thread::sleep(3 * DUPLICATE_WINDOW);
    wait_until("producers to go on without NATS", || {
        journals[0].status().last_seq.0 > before.0 + 50
    });
    forwarders[0].signal(Signal::SIGKILL);
    forwarders[0] = start(&journals[0], &nats);
    (0..3).for_each(|server| nats.start(server));
    streams.iter().for_each(|stream| await_growth(&nats, stream, &mut forwarders));

    drop(forwarders);
    loads.into_iter().zip(&journals).for_each(|(load, journal)| load.finish(journal, &nats));
}

#[test]
fn several_forwarders_of_one_journal_leave_no_hole_or_duplicate() {
    let mut random = seeded();
    let (journal, nats) = pair();
    let load = Load::start(journal.socket(), random.fork());
    // Checkpoints as often as can be, since they are what shifts the events' places.
    let start = |_| super::program(&journal, &nats, &["--checkpoint-interval=0.01"]).background();
    let mut forwarders = [0; 3].map(start);
    for _ in 0..30 {
        // One that is frozen with a batch in hand wakes up to a stream that has moved on.
        let frozen = random.usize(..forwarders.len());
        forwarders[frozen].signal(Signal::SIGSTOP);
        await_growth(&nats, &stream_of(&journal), &mut forwarders);
        forwarders[frozen].signal(Signal::SIGCONT);
    }
    assert!(forwarders.iter().any(|forwarder| forwarder.stderr().contains("wrong last sequence")));
    drop(forwarders);
    load.finish(&journal, &nats);
}

#[test]
fn a_server_that_is_cut_off_from_its_cluster_is_left_for_another() {
    let journal = Journal::new().started();
    append_numbers(&journal, 0..1);
    let (mut alone, mut working) = (Nats::stopped(3), Nats::stopped(1));
    alone.start(0);
    let forwarder = service(&journal, &alone).args(["--url", &working.urls()]).background();
    wait_until("a first attempt", || forwarder.stderr().contains("cannot open"));
    working.start(0);
    await_rest(&journal, &working);
    assert_same(&journal, &working);
}

/// Server 2.9 now and then answers so when forwarders start together. Here the test stands between
/// the two, and gives that answer every time.
#[test]
fn a_stream_that_another_forwarder_has_just_made_is_no_overlap() {
    let journal = Journal::new().started();
    append_numbers(&journal, 0..1);
    let create = format!("$JS.API.STREAM.CREATE.{}", stream_of(&journal));
    let nats = Nats::single(&format!("mappings {{ {create:?}: held, passed: {create:?} }}"));
    let forwarder = nats.with(async |client, _| {
        let mut held = client.subscribe("held").await.ok()?;
        // An answer shows that the server has the subscription.
        client.request("$JS.API.INFO", "".into()).await.ok()?;
        let forwarder = once(&journal, &nats).background();
        let request = tokio::time::timeout(PATIENCE, held.next()).await.ok()??;
        client.request("passed", request.payload).await.ok()?;
        let overlap = json!({ "error": { "code": 400, "err_code": 10065 } });
        client.publish(request.reply?, overlap.to_string().into()).await.ok()?;
        client.flush().await.ok().map(|()| forwarder)
    });
    forwarder.unwrap().wait().exited(0);
    assert_same(&journal, &nats);
}
