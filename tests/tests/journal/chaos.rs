//! Exactly once, through the real client, whatever happens to the daemon or the connection.

use std::io::{self, Read};
use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use inkwal::{Client, Event, Query, Receipt};
use inkwal_tests::{Journal, PATIENCE, Run, WRITE_MODES, seeded, wait_until};

fn client_of(socket: &Path) -> Client {
    Client::builder().socket(socket).timeout(PATIENCE).connect_lazy()
}

/// A producer's request: one to three events that no other request has.
fn numbered_batch(producer: usize, request: usize) -> Vec<Event> {
    let event = |part| Event::message(format!("{producer} {request} {part}"));
    (0..=request % 3).map(event).collect()
}

/// Demands that the journal holds just what these receipts say, in each producer's order.
#[track_caller]
fn assert_exactly_once(journal: &Journal, producers: &[Vec<Receipt>]) {
    let mut promised = Vec::new();
    for (producer, receipts) in producers.iter().enumerate() {
        assert!(receipts.is_sorted_by_key(Receipt::seq), "producer {producer} is out of order");
        for (request, receipt) in receipts.iter().enumerate() {
            let events = receipt.seqs().zip(numbered_batch(producer, request));
            promised.extend(events.map(|(seq, event)| (seq, receipt.commit_hash(), event)));
        }
    }
    promised.sort_by_key(|(seq, ..)| *seq);
    let entries = journal.read(Query::new());
    for (entry, promise) in entries.iter().zip(&promised) {
        assert_eq!(&(entry.seq(), entry.commit_hash(), entry.event().clone()), promise);
    }
    assert_eq!(entries.len(), promised.len());
}

/// Ends the producers when a failed assertion unwinds past it, too.
struct RaiseOnDrop<'a>(&'a AtomicBool);

impl Drop for RaiseOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}

#[test]
fn sixteen_producers_outlast_two_hundred_kills() {
    let mut rng = seeded();
    let mut journal =
        Journal::new().with("segment_size", "1MiB").with("compression", "zstd").started();
    let client = client_of(&journal.socket());
    let (done, acknowledged) = (AtomicBool::new(false), AtomicUsize::new(0));
    let produce = |producer: usize| {
        let (mut pipeline, mut receipts) = (client.pipeline(), Vec::new());
        while !done.load(SeqCst) || pipeline.pending() > 0 {
            while pipeline.pending() <= producer % 4 && !done.load(SeqCst) {
                pipeline.send_batch(&numbered_batch(producer, receipts.len() + pipeline.pending()));
            }
            receipts.extend(pipeline.outcome().map(Result::unwrap));
            acknowledged.fetch_add(1, SeqCst);
        }
        receipts
    };

    let mut resends_recognised = 0;
    let receipts = thread::scope(|scope| {
        let producers: Vec<_> =
            (0..16).map(|number| scope.spawn(move || produce(number))).collect();
        let finish = RaiseOnDrop(&done);
        for _ in 0..200 {
            // One kill in five comes during the start, and so during recovery.
            if rng.u8(..5) == 0 {
                journal.kill();
                let _starting = journal.serve().background();
                thread::sleep(Duration::from_micros(rng.u64(..20_000)));
            } else {
                let wanted = acknowledged.load(SeqCst) + rng.usize(1..100);
                wait_until("receipts", || acknowledged.load(SeqCst) >= wanted);
                resends_recognised += journal.status().duplicates_total;
                journal.kill();
            }
            journal.set("write_mode", WRITE_MODES[rng.usize(..3)]);
            journal.set("startup_check", if rng.u8(..10) == 0 { "full" } else { "tail" });
            journal.start();
        }
        drop(finish);
        producers.into_iter().map(|producer| producer.join().unwrap()).collect::<Vec<_>>()
    });

    assert!(resends_recognised > 0, "no kill fell between a write and its reply");
    assert_exactly_once(&journal, &receipts);
    journal.inkwald("verify").succeeds();
}

/// Passes one connection on to the daemon, and says whether it had to cut it at a limit.
fn relay(client: &UnixStream, socket: &Path, request_limit: u64, reply_limit: u64) -> bool {
    let daemon = UnixStream::connect(socket).unwrap();
    let pass = |from: &UnixStream, mut to: &UnixStream, limit| {
        let passed = io::copy(&mut from.take(limit), &mut to);
        let _ = (from.shutdown(Shutdown::Both), to.shutdown(Shutdown::Both));
        passed.is_ok_and(|passed| passed == limit)
    };
    thread::scope(|scope| {
        let requests = scope.spawn(|| pass(client, &daemon, request_limit));
        pass(&daemon, client, reply_limit) | requests.join().unwrap()
    })
}

/// Cuts a conversation of two pipelined requests after each number of bytes, until one is whole.
fn cut_at_every_byte(limits: fn(u64) -> (u64, u64)) {
    let journal = Journal::new().started();
    let (socket, proxy_path) = (journal.socket(), journal.path("proxy"));
    let proxy = UnixListener::bind(&proxy_path).unwrap();
    let mut receipts = Vec::new();
    let mut was_cut = true;
    while was_cut {
        let producer = receipts.len();
        was_cut = thread::scope(|scope| {
            let relaying = scope.spawn(|| {
                let (requests, replies) = limits(producer as u64);
                let was_cut = relay(&proxy.accept().unwrap().0, &socket, requests, replies);
                relay(&proxy.accept().unwrap().0, &socket, u64::MAX, u64::MAX);
                was_cut
            });
            let mut pipeline = client_of(&proxy_path).pipeline();
            (0..2).for_each(|request| pipeline.send_batch(&numbered_batch(producer, request)));
            let outcomes = [pipeline.outcome(), pipeline.outcome()];
            drop(pipeline);
            // Releases the proxy if the client had no need of a second connection.
            let spare = UnixStream::connect(&proxy_path).unwrap();
            drop(spare);
            let was_cut = relaying.join().unwrap();
            proxy.set_nonblocking(true).unwrap();
            while proxy.accept().is_ok() {}
            proxy.set_nonblocking(false).unwrap();
            receipts.push(outcomes.map(|outcome| outcome.unwrap().unwrap()).to_vec());
            was_cut
        });
    }
    assert!(receipts.len() > 100);
    assert!(journal.status().duplicates_total > 0);
    assert_exactly_once(&journal, &receipts);
}

#[test]
fn a_connection_is_cut_at_every_byte_of_its_requests() {
    cut_at_every_byte(|bytes| (bytes, u64::MAX));
}

#[test]
fn a_connection_is_cut_at_every_byte_of_its_replies() {
    cut_at_every_byte(|bytes| (u64::MAX, bytes));
}
