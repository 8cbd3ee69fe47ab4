//! Reading beside a writer: followers, slow readers, indexes that come and go, and the scrub.

use std::{fs, thread};

use inkwal::{Event, Query, Reason, Seq};
use inkwal_proto::wire::{self, Hello, Reply, Request, Role};
use inkwal_tests::{Connection, Journal, Run, fingerprint, flip_bit, wait_until};

use crate::retention::{client, seal_each};

/// The events that come before a follower has caught up with `last`.
fn followed(follower: &mut Connection, last: Seq) -> Vec<u64> {
    let mut seqs = Vec::new();
    loop {
        match follower.receive().unwrap() {
            Reply::Event { seq, .. } => seqs.push(seq.0),
            Reply::CaughtUp(Some(cursor)) if cursor.seq() == last => return seqs,
            Reply::CaughtUp(_) | Reply::Context(_) => {}
            other => panic!("{other:?}"),
        }
    }
}

fn follower(journal: &Journal, query: Query) -> Connection {
    let mut connection = journal.reader();
    connection.send(&Request::Read(query.follow().0));
    connection
}

#[test]
fn followers_get_each_match_once_through_rotations_whether_they_keep_up_or_freeze() {
    let journal = Journal::new().with("segment_size", "3MiB").started();
    let event = |seq: u64| Event::message("x".repeat(2000)).field("LANE", seq % 5);
    let mut frozen = follower(&journal, Query::new());
    let mut live = follower(&journal, Query::new().matching("LANE", "1"));
    thread::scope(|scope| {
        let live = scope.spawn(|| followed(&mut live, Seq(4000)));
        let mut producer = journal.producer();
        for first in (1..=4000).step_by(40) {
            producer.append(&Vec::from_iter((first..first + 40).map(event))).durable();
        }
        assert!(live.join().unwrap().into_iter().eq((1..=4000).step_by(5)));
    });
    assert!(followed(&mut frozen, Seq(4000)).into_iter().eq(1..=4000));
}

#[test]
fn a_follower_is_told_a_cursor_to_resume_from_even_if_that_event_is_hidden() {
    let journal = Journal::new().started();
    let entries = seal_each(&journal, &[Event::message("a")]);
    client(&journal).acknowledge("c", entries[0].cursor()).unwrap();
    client(&journal).rotate().unwrap();
    let mut follower = follower(&journal, Query::new().last(0));
    let Some(Reply::CaughtUp(Some(cursor))) = follower.receive() else { panic!("not caught up") };
    assert_eq!(cursor, journal.read(Query::new().stream("_journal"))[0].cursor());
    journal.append(&[Event::message("b")]);
    assert_eq!(journal.read(Query::new().after(cursor))[0].message(), Some(&b"b"[..]));

    drop(follower);
    wait_until("the idle follower's seat to be free", || journal.status().connections == 1);
}

#[test]
fn events_far_larger_than_a_socket_holds_are_read_in_both_directions() {
    let journal = Journal::new().started();
    let events = ["a", "b", "c"].map(|letter| Event::message(letter.repeat(7 << 20)));
    journal.append(&events);
    assert!(journal.read(Query::new()).iter().map(|entry| entry.event()).eq(&events));
    let backwards = journal.read(Query::new().reverse());
    assert!(backwards.iter().map(|entry| entry.event()).eq(events.iter().rev()));
}

#[test]
fn a_query_that_makes_no_sense_is_refused_and_the_connection_goes_on() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("a")]);
    let (mut reader, all) = (journal.reader(), Query::new);
    let huge = (0..5000).fold(all(), |query, number| query.matching("N", number.to_string()));
    for (query, reason) in [
        (all().grep("("), Reason::Invalid),
        (all().grep(r"(\w{100}){100}"), Reason::Limit),
        (huge, Reason::Limit),
        (all().matching("__SEQNUM", "1"), Reason::Invalid),
        (all().reverse().follow(), Reason::Invalid),
        (all().boot_offset(-1), Reason::NotFound),
    ] {
        assert_eq!(reader.read(query).unwrap_err().reason(), reason);
    }
    assert_eq!(reader.read(all().seqs(..=Seq(u64::MAX)).last(u64::MAX)).unwrap().len(), 1);
}

#[test]
fn an_index_that_is_deleted_or_damaged_under_the_daemon_is_made_again() {
    let journal = Journal::new().started();
    seal_each(&journal, &[Event::message("a").field("ORDER", 41)]);
    let dir = journal.dir().join("index");
    let path = dir.join(journal.segments()[0].with_extension("idx").file_name().unwrap());
    wait_until("the index", || fs::metadata(&path).is_ok_and(|file| file.len() == 1024));
    let whole = fingerprint(&dir);

    let damages: [&dyn Fn(); 3] =
        [&|| flip_bit(&path, 100, 0), &|| flip_bit(&path, 600, 0), &|| {
            fs::remove_dir_all(&dir).unwrap()
        }];
    for damage in damages {
        damage();
        wait_until("the index to be made again", || {
            assert_eq!(journal.read(Query::new().matching("ORDER", "41")).len(), 1);
            dir.exists() && fingerprint(&dir) == whole
        });
    }
    assert!(journal.status().is_healthy());
    journal.inkwald("verify").succeeds();
}

#[test]
fn a_journal_whose_index_cannot_be_written_answers_all_the_same() {
    let journal = Journal::new();
    fs::write(journal.dir().join("index"), "not a folder").unwrap();
    let journal = journal.started();
    seal_each(&journal, &[Event::message("a").field("ORDER", 41)]);
    wait_until("a word in the log", || journal.log().contains("without an index"));
    assert_eq!(journal.read(Query::new().matching("ORDER", "41")).len(), 1);
    assert!(journal.status().is_healthy());
}

#[test]
fn the_scrub_finds_rot_that_nobody_reads_and_sees_that_it_was_put_right() {
    let journal = Journal::new().with("scrub_interval", "50ms").started();
    seal_each(&journal, &["a secret", "b"].map(Event::message));
    let counted = || journal.status().streams.iter().any(|stream| stream.events == 2);
    wait_until("the status to need no more reads", counted);
    let place = journal.locate("a secret");
    for offset in [place.range.start, 100] {
        flip_bit(&place.segment, offset, 0);
        wait_until("the scrub to find it", || !journal.status().is_healthy());
        let said = journal.status().problems.concat();
        assert!(
            said.contains(place.segment.to_str().unwrap()) && !said.contains("secret"),
            "{said}"
        );
        flip_bit(&place.segment, offset, 0);
        wait_until("the next pass", || journal.status().is_healthy());
    }
}

#[test]
fn an_index_of_the_first_version_is_rebuilt_and_answers_are_right_meanwhile() {
    let mut journal = Journal::uninitialised();
    let old = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/journals/format-1/journal");
    journal.command("cp").args(["-r", old]).arg(journal.dir()).succeeds();
    journal.command("chmod").arg("600").arg(journal.dir().join("identity")).succeeds();
    let index = journal.dir().join("index/00000000000000000001-0000000001.idx");
    let version = || fs::read(&index).ok().and_then(|bytes| bytes.get(8).copied());
    assert_eq!(version(), Some(1));
    journal.start();
    wait_until("the index to be rebuilt", || {
        assert_eq!(
            journal.read(Query::new().at_least("ORDER", "42").at_most("ORDER", "42")).len(),
            1
        );
        version() == Some(2)
    });
}

#[test]
fn a_client_of_protocol_1_gets_a_listing_sorted_and_without_repeats() {
    let journal = Journal::new().started();
    journal.append(&["b", "c", "a", "b"].map(Event::message));
    let mut old = Connection::silent(&journal.socket()).unwrap();
    old.send(&Hello { max_version: 1, ..Hello::new(Role::Query) });
    assert!(matches!(old.receive(), Some(Reply::Welcome(welcome)) if welcome.version == 1));
    let (mut frame, query) = (Vec::new(), Query::new().0);
    wire::put_request(&mut frame, &Request::Values { name: "MESSAGE".into(), query }, 1).unwrap();
    old.send_bytes(&frame);
    for expected in [Reply::Item(b"a"), Reply::Item(b"b"), Reply::Item(b"c"), Reply::End] {
        assert_eq!(old.receive(), Some(expected));
    }
}
