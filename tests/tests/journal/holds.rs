//! A legal hold stops retention and vacuums, and setting or lifting it is on record.

use std::fs;
use std::io::Read;
use std::process::Stdio;

use inkwal::{Event, Query, Seq};
use inkwal_tests::{Journal, Run, seeded, wait_until};
use nix::sys::signal::Signal;

/// Three sealed segments of one event each, of which only the second is in `payments`.
fn journal_with_payments() -> Journal {
    let journal = Journal::new();
    journal.configure("");
    let journal = journal.started();
    for stream in ["chatter", "payments", "chatter"] {
        journal.append(&[Event::message(stream).in_stream(stream)]);
        journal.inkwal(["rotate"]).succeeds();
    }
    journal
}

fn wait_for_records(journal: &Journal, expected: &[&str]) {
    wait_until("the holds to be recorded", || {
        let records = journal.read(Query::new().stream("_journal").matching("KIND", "hold"));
        let shown = |entry: &inkwal::Entry| {
            ["STREAM", "STATE"].map(|name| entry.get(name).unwrap().to_text()).join(" ")
        };
        records.iter().map(shown).eq(expected.iter().copied())
    });
}

#[test]
fn a_hold_on_a_stream_stops_even_a_forced_vacuum_at_its_first_segment() {
    let mut journal = journal_with_payments();
    journal.configure("hold = ['payments']");
    journal.signal(Signal::SIGHUP);
    wait_for_records(&journal, &["payments set"]);
    journal.inkwal(["vacuum", "--size", "1", "--force"]).succeeds().says("legal hold");
    assert_eq!(journal.messages(), ["payments", "chatter"]);
    assert!(journal.status().consumers.is_empty());
    journal.inkwal(["forget", "--uid", "4294967295", "hold:payments"]).finish().says("no consumer");

    journal.restart();
    journal.stop();
    journal.configure("");
    journal.start();
    wait_for_records(&journal, &["payments set", "payments lifted"]);
    journal.inkwal(["vacuum", "--before", "4"]).succeeds();
    assert_eq!(journal.status().first_seq, Seq(4));
}

#[test]
fn a_hold_on_the_journal_stops_retention_from_the_start_and_the_status_says_so() {
    let mut journal = journal_with_payments();
    journal.stop();
    journal.configure("hold = ['*']\nmax_size = '1B'");
    journal.start();
    wait_until("retention to meet the hold", || {
        journal.status().warnings.iter().any(|warning| warning.contains("legal hold"))
    });
    wait_for_records(&journal, &["* set"]);
    assert_eq!(journal.messages().len(), 3);
}

#[test]
fn an_erasure_that_waits_for_its_turn_is_not_recorded_after_a_hold() {
    let (mut journal, mut rng) = (journal_with_payments(), seeded());
    for _ in 0..80 {
        let noise = String::from_iter((0..100_000).map(|_| rng.alphanumeric()));
        journal.append(&[Event::message(noise)]);
    }
    journal.append(&[Event::message("slow to rewrite").in_stream("first")]);
    let erase = |journal: &Journal, stream: &str| {
        let mut command = journal.inkwal(["erase", "--reason", "a test", "--yes", "-s", stream]);
        command.stdout(Stdio::piped()).spawn().unwrap()
    };
    let kinds = |journal: &Journal| {
        let records = journal.read(Query::new().stream("_journal"));
        Vec::from_iter(records.iter().filter_map(|it| Some(it.get("KIND")?.to_text().to_string())))
    };
    let mut first = erase(&journal, "first");
    wait_until("the first record", || kinds(&journal).iter().any(|kind| kind == "erasure"));
    let mut second = erase(&journal, "payments");
    // The request follows straight after the preview.
    second.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    assert!(journal.messages().len() > 80);
    journal.configure("hold = ['payments']");
    journal.signal(Signal::SIGHUP);
    wait_for_records(&journal, &["payments set"]);
    first.wait().unwrap();
    second.wait().unwrap();

    let mut since_hold = kinds(&journal).into_iter().skip_while(|kind| kind != "hold");
    assert!(since_hold.all(|kind| kind != "erasure"));
}

#[test]
fn a_hold_on_the_journal_keeps_segments_whose_events_are_all_erased() {
    let mut journal = journal_with_payments();
    journal.inkwal(["erase", "--seq", "1", "--reason", "a test", "--yes"]).succeeds();
    journal.configure("hold = ['*']");
    journal.restart();
    journal.inkwal(["vacuum", "--size", "1", "--force"]).succeeds().says("legal hold");
    assert_eq!(journal.status().first_seq, Seq(1));
}

#[test]
fn a_flood_of_stream_names_harms_no_stream_that_the_settings_name() {
    let journal = Journal::new();
    journal.configure("hold = ['payments']\naccess.streams = { orders = {}, stock = {} }");
    let mut journal = journal.started();
    let flood = Vec::from_iter((0..1100).map(|n| Event::new().in_stream(&format!("flood{n}"))));
    for stream in ["stock", "payments"] {
        journal.append(&flood);
        journal.append(&[Event::message(stream).in_stream(stream)]);
        journal.inkwal(["rotate"]).succeeds();
    }
    journal.inkwal(["vacuum", "--size", "1", "--force"]).finish().says("legal hold");
    let kept = |stream| journal.read(Query::new().stream(stream)).len();
    assert_eq!([kept("stock"), kept("payments")], [0, 1]);

    for _ in ["from the record", "from a snapshot"] {
        journal.restart();
        journal.inkwal(["state", "-s", "orders"]).succeeds();
        journal.inkwal(["state", "-s", "stock"]).exits(66);
        journal.append_numbered(0..3000, 200);
        journal.inkwal(["rotate"]).succeeds();
    }
}

#[test]
fn a_held_segment_with_too_many_stream_names_is_not_read_again_by_each_vacuum() {
    let journal = Journal::new();
    journal.configure("hold = ['payments']\ncompression = 'off'\nsegment_size = '64MiB'");
    let journal = journal.started();
    let flood = Vec::from_iter((0..1100).map(|n| Event::new().in_stream(&format!("flood{n}"))));
    journal.append(&flood);
    journal.append(&[Event::message("x".repeat(4 << 20)).in_stream("payments")]);
    journal.inkwal(["rotate"]).succeeds();

    let read_bytes = || {
        let counts = fs::read_to_string(format!("/proc/{}/io", journal.pid())).unwrap();
        counts.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
    };
    // The indexer may still be reading the segment during the first few.
    wait_until("a vacuum that does not read the segment", || {
        let before = read_bytes();
        journal.inkwal(["vacuum", "--size", "1"]).finish().says("legal hold");
        read_bytes() - before < 1 << 20
    });
}
