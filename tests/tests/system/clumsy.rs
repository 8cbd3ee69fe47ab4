//! Clients that misbehave cost the daemon bounded memory, and other clients nothing.

use std::fs;
use std::io::{Read, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use inkwal_proto::wire::{Append, Produce, Request};
use inkwal_proto::{Event, Query};
use inkwal_tests::{Connection, Journal, batch, frame, request, wait_until};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

const MEMORY_CAP_BYTES: u64 = 256 << 20;

/// A daemon that dies if it asks for more memory than the cap, whether it touches it or not.
struct Capped {
    journal: Journal,
    well_behaved: Connection,
}

impl Capped {
    fn new(journal: Journal, open_files: u32) -> Self {
        let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
        setrlimit(Resource::RLIMIT_NOFILE, most, most).unwrap();
        // Every client here has the same uid.
        let mut journal = journal.with("max_connections_per_uid", 4096);
        let (data, files) =
            (format!("--data={MEMORY_CAP_BYTES}"), format!("--nofile={open_files}"));
        journal.start_with(&mut journal.serve_under(&["prlimit", &data, &files]));
        Capped { well_behaved: journal.producer(), journal }
    }

    /// No timeout comes to the rescue, so a producer that is held up is held up for good.
    fn patient() -> Self {
        Capped::new(Journal::new().with("frame_timeout", "1h"), 8192)
    }

    #[track_caller]
    fn assert_serves(&mut self) {
        for _ in 0..50 {
            self.well_behaved.append(&[Event::message("well behaved")]).durable();
        }
        let status = fs::read_to_string(format!("/proc/{}/status", self.journal.pid())).unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        let peak_kib: u64 = peak.trim_end_matches("kB").trim().parse().unwrap();
        assert!(peak_kib << 10 < MEMORY_CAP_BYTES, "the daemon took {peak_kib} KiB");
    }
}

/// Writes until the daemon has taken nothing for a while, and says whether it took it all.
fn offer(connection: &Connection, bytes: &[u8], patience: Duration) -> bool {
    let mut stream = connection.stream();
    stream.set_write_timeout(Some(patience)).unwrap();
    stream.write_all(bytes).is_ok()
}

fn append_frame(counter: u64, events: &[u8]) -> Vec<u8> {
    frame(&Produce::Append(Append { settled: counter, ..request(counter, events) }))
}

#[test]
fn four_thousand_idle_connections() {
    let mut daemon = Capped::patient();
    let events = [Event::message("x".repeat(20_000))];
    let connect = |number| match number % 4 {
        0 => Connection::silent(&daemon.journal.socket()).unwrap(),
        1 => daemon.journal.reader(),
        _ => {
            // Having been busy once must not leave a buffer behind.
            let mut producer = daemon.journal.producer();
            producer.append(&events).durable();
            producer
        }
    };
    let _idle: Vec<_> = (0..4000).map(connect).collect();
    assert!(daemon.journal.status().connections > 3000);
    daemon.assert_serves();
    daemon.journal.stop();
}

#[test]
fn thousands_that_announce_a_large_frame_and_stall() {
    let mut daemon = Capped::patient();
    let stall = |number| {
        let (connection, announced) = match number % 4 {
            0 => (daemon.journal.reader(), 1u32 << 20),
            1 => (daemon.journal.producer(), 32 << 20),
            2 => (daemon.journal.producer(), 1 << 20),
            _ => (daemon.journal.producer(), 200_000),
        };
        let start = [&announced.to_le_bytes()[..], &[0; 150_000]].concat();
        offer(&connection, &start, Duration::from_millis(1));
        connection
    };
    let _stalled: Vec<_> = (0..3000).map(stall).collect();
    daemon.assert_serves();
    daemon.journal.append(&[Event::message("a newcomer")]);
    daemon.journal.stop();
}

#[test]
fn thousands_that_stall_in_a_small_frame() {
    let mut daemon = Capped::patient();
    let stall = |number: u32| {
        let mut producer = daemon.journal.producer();
        producer.send_bytes(&(64u32 << (number % 11)).to_le_bytes());
        producer.send_bytes(&[0; 50]);
        producer
    };
    let _stalled: Vec<_> = (0..4000).map(stall).collect();
    daemon.assert_serves();
}

#[test]
fn a_large_request_gets_its_turn_once_stalled_ones_time_out() {
    let mut daemon = Capped::new(Journal::new().with("frame_timeout", "2s"), 8192);
    let mut stalled = [(); 6].map(|()| daemon.journal.producer());
    stalled.iter_mut().for_each(|producer| producer.send_bytes(&(30u32 << 20).to_le_bytes()));
    daemon.well_behaved.append(&vec![Event::message("x".repeat(7 << 20)); 4]).durable();
    daemon.assert_serves();
}

#[test]
fn a_producer_that_never_reads_its_replies() {
    let mut daemon = Capped::patient();
    let deaf = daemon.journal.producer();
    let events = batch(&[Event::message("unheard")]);
    let taken =
        |counter: &u64| offer(&deaf, &append_frame(*counter, &events), Duration::from_secs(1));
    assert!((1..1_000_000).take_while(taken).count() < 100_000, "the daemon reads without end");
    daemon.assert_serves();
    daemon.journal.stop();
}

#[test]
fn readers_that_freeze() {
    let mut daemon = Capped::patient();
    let megabyte = [Event::message("x".repeat(1 << 20))];
    (0..20).for_each(|_| _ = daemon.well_behaved.append(&megabyte).durable());
    let freeze = |number| {
        let mut reader = daemon.journal.reader();
        let query = if number % 2 == 0 { Query::new() } else { Query::new().last(0).follow() };
        reader.send(&Request::Read(query.0));
        reader
    };
    let _frozen: Vec<_> = (0..400).map(freeze).collect();
    (0..300).for_each(|_| _ = daemon.well_behaved.append(&megabyte).durable());
    daemon.assert_serves();
    assert_eq!(daemon.journal.read(Query::new().last(10)).len(), 10);
    daemon.journal.stop();
}

#[test]
fn producers_that_flood() {
    // The cap is for what producers make the daemon hold. A rewrite holds a whole commit besides.
    let journal = Journal::new().with("frame_timeout", "1h").with("compression", "off");
    let mut daemon = Capped::new(journal, 8192);
    let done = AtomicBool::new(false);
    let floods = [10, 10_000, 4 << 20, 8_000_000].map(|len| (daemon.journal.producer(), len));
    thread::scope(|scope| {
        for (connection, len) in &floods {
            let (mut stream, done) = (connection.stream(), &done);
            scope.spawn(move || while stream.read(&mut [0; 1 << 16]).is_ok_and(|len| len > 0) {});
            scope.spawn(move || {
                let events = batch(&vec![Event::message("x".repeat(*len)); 4]);
                // The bound ends the test even if the well-behaved producer is starved.
                for counter in
                    (1..).take((2 << 30) / events.len()).take_while(|_| !done.load(Relaxed))
                {
                    stream.write_all(&append_frame(counter, &events)).unwrap();
                }
                stream.shutdown(std::net::Shutdown::Both).unwrap();
                assert!(done.load(Relaxed), "the flood ran dry before the other was served");
            });
        }
        wait_until("the flood", || daemon.journal.status().bytes_total > 100 << 20);
        (0..5).for_each(|_| _ = daemon.well_behaved.append(&[Event::new()]).durable());
        done.store(true, Relaxed);
    });
    daemon.assert_serves();
}

#[test]
fn more_connections_than_there_are_file_descriptors() {
    let mut daemon = Capped::new(Journal::new().with("segment_size", "1MiB"), 128);
    let connect = |_| Connection::silent(&daemon.journal.socket()).unwrap();
    let crowd: Vec<_> = (0..200).map(connect).collect();
    // A rotation needs descriptors of its own.
    for _ in 0..30 {
        daemon.well_behaved.append(&[Event::message("x".repeat(100_000))]).durable();
    }
    daemon.assert_serves();
    drop(crowd);
    let role = inkwal_proto::wire::Role::Query;
    wait_until("room", || Connection::open(&daemon.journal.socket(), role).is_ok());
    assert_eq!(daemon.journal.messages().len(), 80);
    assert!(daemon.journal.status().is_healthy());
}
