//! Senders that retry with a key, while the gateway and the daemon are killed at random.

use std::collections::HashMap;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use inkwal::Query;
use inkwal_tests::{Journal, PATIENCE, seeded, wait_until};

use super::client::{EVENTS, post_on};
use super::{gateway, text};

const SENDERS: usize = 6;
const KILLS: usize = 24;

/// Posts batches of three until told to stop. Returns each one's name, and its first number if it
/// got a 200. Half of them have a key and are retried; the others are sent once.
fn send(
    sender: usize,
    socket: &Path,
    stored: &AtomicUsize,
    is_over: &AtomicBool,
) -> Vec<(String, Option<u64>)> {
    let (mut sent, began) = (Vec::new(), Instant::now());
    while !is_over.load(Ordering::Relaxed) {
        let (name, is_keyed) = (format!("{sender}-{}", sent.len()), sent.len() % 2 == 0);
        let (key, body) = (format!("Idempotency-Key: {name}"), format!("{name}\n").repeat(3));
        let headers = if is_keyed { &[key.as_str()][..] } else { &[] };
        let first_seq = loop {
            assert!(began.elapsed() < 5 * PATIENCE, "the test has hung");
            let answer = UnixStream::connect(socket)
                .and_then(|stream| post_on(stream, EVENTS, headers, body.as_bytes()));
            match answer {
                Ok(answer) if answer.status == 200 => break answer.json["first_seq"].as_u64(),
                Ok(answer) => assert!([503, 504].contains(&answer.status), "{answer:?}"),
                Err(_) => thread::sleep(Duration::from_millis(5)),
            }
            if !is_keyed {
                break None;
            }
        };
        stored.fetch_add(usize::from(first_seq.is_some()), Ordering::Relaxed);
        sent.push((name, first_seq));
    }
    sent
}

#[test]
fn every_request_that_got_a_200_is_stored_exactly_once() {
    let (mut rng, mut journal) = (seeded(), Journal::new().started());
    let mut running = Some(gateway(&journal, &[]));
    let (socket, stored, is_over) =
        (journal.path("http"), AtomicUsize::new(0), AtomicBool::new(false));
    let sent = thread::scope(|scope| {
        let (socket, stored, is_over) = (&socket, &stored, &is_over);
        let senders = Vec::from_iter(
            (0..SENDERS).map(|sender| scope.spawn(move || send(sender, socket, stored, is_over))),
        );
        for _ in 0..KILLS {
            let goal = stored.load(Ordering::Relaxed) + rng.usize(1..60);
            wait_until("more requests", || stored.load(Ordering::Relaxed) >= goal);
            let victims = rng.u8(1..=3);
            if victims & 1 != 0 {
                journal.kill();
            }
            if victims & 2 != 0 {
                drop(running.take());
                running = Some(gateway(&journal, &[]));
            }
            if victims & 1 != 0 {
                journal.start();
            }
        }
        is_over.store(true, Ordering::Relaxed);
        Vec::from_iter(senders.into_iter().flat_map(|sender| sender.join().unwrap()))
    });

    let mut found: HashMap<String, Vec<u64>> = HashMap::new();
    for entry in journal.read(Query::new()) {
        found.entry(text(&entry, "MESSAGE")).or_default().push(entry.seq().0);
    }
    for (name, first_seq) in sent {
        let seqs = found.remove(&name);
        let first = first_seq.or(seqs.as_ref().map(|seqs| seqs[0]));
        assert_eq!(seqs, first.map(|first| vec![first, first + 1, first + 2]), "request {name}");
    }
    assert!(found.is_empty());
}
