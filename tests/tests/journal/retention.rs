//! Retention drops whole segments from the old end, says so, and takes nothing else with it.

use std::fs;

use inkwal::{Client, Entry, Event, Query, Reason, Seq, Vacuum};
use inkwal_proto::wire::{Append, Reply, Request};
use inkwal_tests::{Journal, Run, batch, request, wait_until};
use nix::sys::signal::Signal;

pub(crate) fn client(journal: &Journal) -> Client {
    Client::builder().socket(journal.socket()).timeout(inkwal_tests::PATIENCE).connect().unwrap()
}

/// Seals one segment for each event, and gives them as they are read back.
pub(crate) fn seal_each(journal: &Journal, events: &[Event]) -> Vec<Entry> {
    let seal = |event: &Event| {
        journal.append(std::slice::from_ref(event));
        client(journal).rotate().unwrap();
        journal.read(Query::new().last(1)).remove(0)
    };
    events.iter().map(seal).collect()
}

fn records(journal: &Journal) -> Vec<Entry> {
    journal.read(Query::new().stream("_journal").matching("KIND", "retention"))
}

#[test]
fn a_vacuum_drops_whole_segments_and_records_them_so_that_verify_passes() {
    let mut journal = Journal::new().started();
    let entries = seal_each(&journal, &["a", "b", "c"].map(Event::message));
    let before = journal.segments();
    assert_eq!(client(&journal).vacuum(Vacuum::new().before(Seq(1))).unwrap().segments, 0);
    assert!(records(&journal).is_empty());

    let done = client(&journal).vacuum(Vacuum::new().before(entries[2].seq())).unwrap();
    assert_eq!((done.segments, done.first_seq), (2, entries[2].seq()));
    assert!(!before[0].exists() && !before[1].exists() && before[2].exists());
    let [record] = &records(&journal)[..] else { panic!("expected one record") };
    let field = |name| record.get(name).unwrap().to_text();
    assert_eq!(["FIRST_DROPPED", "LAST_DROPPED", "FIRST_KEPT"].map(field), ["1", "2", "3"]);
    assert_eq!(field("CHAIN_HASH"), entries[1].commit_hash().to_string());
    assert_eq!(field("_PID"), std::process::id().to_string());

    journal.kill();
    journal.start();
    assert_eq!(journal.messages(), ["c"]);
    journal.inkwald("verify").succeeds();
    let indexes = || fs::read_dir(journal.dir().join("index")).map_or(0, Iterator::count);
    wait_until("only kept segments to have indexes", || indexes() == journal.segments().len() - 1);
}

#[test]
fn a_drop_that_was_recorded_is_finished_by_the_next_start() {
    let mut journal = Journal::new().started();
    let entries = seal_each(&journal, &["a", "b"].map(Event::message));
    let files = [journal.segments()[0].clone(), journal.dir().join("wal/manifest")];
    let saved = files.each_ref().map(|path| fs::read(path).unwrap());
    client(&journal).vacuum(Vacuum::new().before(entries[1].seq())).unwrap();
    journal.kill();
    files.iter().zip(saved).for_each(|(path, bytes)| fs::write(path, bytes).unwrap());

    journal.start();
    wait_until("the segment to go", || !files[0].exists());
    assert_eq!((journal.messages(), records(&journal).len()), (vec!["b".into()], 1));
    journal.inkwald("verify").succeeds();
}

#[test]
fn a_cursor_is_refused_exactly_when_its_reader_would_miss_a_dropped_event() {
    let mut journal = Journal::new().started();
    let events = [("a", "quiet"), ("b", "busy"), ("c", "busy"), ("d", "quiet")];
    let entries = seal_each(&journal, &events.map(|(text, to)| Event::message(text).in_stream(to)));
    client(&journal).vacuum(Vacuum::new().before(entries[3].seq())).unwrap();
    journal.restart();

    let count = |query| journal.reader().read(query).map(|all| all.len()).map_err(|e| e.reason());
    let [a, _, c, _] = [0, 1, 2, 3].map(|at| entries[at].cursor());
    assert_eq!(count(Query::new().after(a)), Err(Reason::Gone));
    assert_eq!(count(Query::new().stream("busy").after(a)), Err(Reason::Gone));
    assert_eq!(count(Query::new().stream("quiet").after(a)), Ok(1));
    assert_eq!(count(Query::new().after(c)), Ok(1));
    assert_eq!(count(Query::new().at(c)), Err(Reason::Gone));
    assert_eq!(count(Query::new().seqs(Seq(1)..)), Ok(1));

    let dropped = |stream| client(&journal).history(stream).unwrap().dropped_through;
    let expected = [Some(a.seq()), Some(c.seq()), Some(c.seq()), None];
    assert_eq!(["quiet", "busy", "", "other"].map(dropped), expected);
    journal.stop();
    let copy = ["-D", journal.dir().to_str().unwrap(), "--after-cursor", &a.to_string()];
    journal.inkwal(copy).exits(66).says("gone");
}

#[test]
fn a_reader_that_retention_overtakes_gets_an_error_and_no_hole() {
    let journal = Journal::new().with("segment_size", "1MiB").started();
    journal.fill_segments(4);
    let mut reader = journal.reader();
    reader.send(&Request::Read(Query::new().0));
    assert!(matches!(reader.receive(), Some(Reply::Context(_))));
    client(&journal).vacuum(Vacuum::new().max_bytes(0)).unwrap();
    for expected in 1.. {
        let reply = loop {
            match reader.receive().unwrap() {
                Reply::Context(_) => {}
                Reply::Event { seq, .. } => break Ok(seq),
                Reply::Failed(problem) => break Err(problem.reason()),
                other => panic!("{other:?}"),
            }
        };
        if reply != Ok(Seq(expected)) {
            return assert_eq!(reply, Err(Reason::Gone));
        }
    }
}

#[test]
fn a_resend_and_a_key_are_still_known_after_their_segments_are_dropped() {
    let mut journal = Journal::new().started();
    let events = batch(&[Event::message("once")]);
    let keyed = || Append { key: Some("order 7"), ..request(1, &events) };
    let first = journal.producer_as(1, 1).exchange(request(1, &events)).durable();
    let second = journal.producer().exchange(keyed()).durable();
    client(&journal).rotate().unwrap();
    client(&journal).vacuum(Vacuum::new().max_bytes(0)).unwrap();
    journal.kill();
    journal.start();

    let resend = Append { resend_after: Some(Seq(0)), ..request(1, &events) };
    assert_eq!(journal.producer_as(1, 2).exchange(resend).durable(), first);
    assert_eq!(journal.producer().exchange(keyed()).durable(), second);
    assert!(journal.messages().is_empty());
}

#[test]
fn max_size_is_kept_from_a_reload_on_and_the_newest_events_stay() {
    let journal = Journal::new().with("segment_size", "1MiB");
    journal.configure("");
    let mut journal = journal.started();
    let mut messages = journal.fill_segments(5);
    journal.configure("max_size = '3MiB'");
    journal.signal(Signal::SIGHUP);
    wait_until("the journal to shrink", || journal.status().disk_bytes <= 3 << 20);

    for number in 0..30 {
        messages.push(format!("{number} {}", "y".repeat(100_000)));
        journal.append(&[Event::message(&messages[messages.len() - 1])]);
    }
    wait_until("the journal to shrink again", || journal.status().disk_bytes <= 3 << 20);
    let kept = journal.messages();
    assert!(kept.len() >= 15 && messages.ends_with(&kept), "{} events are left", kept.len());
    journal.inkwald("verify").succeeds();
}

#[test]
fn max_age_empties_even_a_quiet_journal_and_then_writes_no_more() {
    let mut journal = Journal::new().with("max_age", "400ms").started();
    journal.append(&[Event::message("soon old")]);
    wait_until("the event to go", || journal.status().first_seq > Seq(1));
    assert!(journal.messages().is_empty());

    // Here the record is older than any bound, and the journal larger.
    journal.set("max_age", "1us");
    journal.set("max_size", "1B");
    let last_seq = journal.status().last_seq;
    journal.restart();
    assert_eq!(client(&journal).vacuum(Vacuum::new()).unwrap().segments, 0);
    journal.restart();
    assert_eq!(journal.status().last_seq, last_seq);
    journal.inkwald("verify").succeeds();
}

#[test]
fn a_damaged_segment_can_be_vacuumed_away_which_heals_the_status() {
    let mut journal = Journal::new().with("startup_check", "tail").started();
    let entries = seal_each(&journal, &["rotten", "b", "c"].map(Event::message));
    journal.stop();
    let rotten = journal.locate("rotten");
    inkwal_tests::flip_bit(&rotten.segment, rotten.range.start, 0);
    fs::remove_dir_all(journal.dir().join("index")).ok();
    journal.start();
    wait_until("the scrub to find it", || !journal.status().is_healthy());
    let status = journal.inkwal(["status"]).exits(1);
    assert!(status.text().contains(rotten.segment.file_name().unwrap().to_str().unwrap()));

    client(&journal).vacuum(Vacuum::new().before(entries[1].seq())).unwrap();
    assert!(journal.status().is_healthy());
    assert_eq!(client(&journal).history("any").unwrap().dropped_through, Some(entries[0].seq()));
}
