//! A named consumer's position lives in the journal, and retention waits for it.

use inkwal::{Cursor, Event, Hash, Query, Reason, Seq, Vacuum};
use inkwal_tests::{Journal, Run, wait_until};

use crate::reading::{shown, twelve};
use crate::retention::{client, seal_each};

fn unread(journal: &Journal, consumer: &str) -> Result<Vec<u64>, Reason> {
    let entries = journal.reader().read(Query::new().consumer(consumer));
    Ok(entries.map_err(|problem| problem.reason())?.iter().map(|entry| entry.seq().0).collect())
}

#[test]
fn a_position_survives_a_kill_and_the_segment_that_held_it() {
    let mut journal = Journal::new().started();
    let entries = seal_each(&journal, &["a", "b"].map(Event::message));
    client(&journal).acknowledge("mailer", entries[1].cursor()).unwrap();
    journal.kill();
    journal.start();
    assert_eq!((unread(&journal, "mailer"), unread(&journal, "new")), (Ok(vec![]), Ok(vec![1, 2])));

    // The acknowledgement is itself an event that comes after the position. It holds nothing back.
    client(&journal).rotate().unwrap();
    let done = client(&journal).vacuum(Vacuum::new().max_bytes(0)).unwrap();
    assert_eq!((done.segments, done.held_by), (3, vec![]));
    let next = journal.append(&[Event::message("c")]).last_seq();
    journal.kill();
    journal.start();
    assert_eq!(unread(&journal, "mailer"), Ok(vec![next.0]));
}

#[test]
fn retention_waits_for_a_consumer_and_its_margin_and_a_forced_one_is_noticed() {
    let journal = Journal::new().started();
    let entries = seal_each(&journal, &["a", "b", "c", "d"].map(Event::message));
    let client = client(&journal);
    let vacuum = |bounds: Vacuum| {
        let done = client.vacuum(bounds.max_bytes(0)).unwrap();
        (done.first_seq.0, done.held_by)
    };
    let nothing_yet = Cursor::new(entries[0].cursor().journal(), Seq(0), &Hash::default());
    client.acknowledge("slow", nothing_yet).unwrap();
    assert_eq!(vacuum(Vacuum::new()), (1, vec!["slow".into()]));
    client.acknowledge_keeping("slow", entries[2].cursor(), Seq(2)).unwrap();
    assert_eq!(vacuum(Vacuum::new()), (2, vec!["slow".into()]));
    client.acknowledge("slow", entries[2].cursor()).unwrap();
    assert_eq!(vacuum(Vacuum::new()), (4, vec!["slow".into()]));
    assert_eq!(unread(&journal, "slow"), Ok(vec![4]));

    assert!(journal.status().warnings.is_empty());
    assert_eq!(vacuum(Vacuum::new().force()), (5, vec![]));
    assert!(journal.status().warnings.concat().contains("position of consumer \"slow\""));
    assert_eq!(unread(&journal, "slow"), Err(Reason::Gone));
    client.forget("slow").unwrap();
    assert_eq!(unread(&journal, "slow"), Ok(vec![]));
    assert_eq!(client.forget("slow").unwrap_err().reason(), Reason::NotFound);
}

#[test]
fn automatic_retention_says_that_it_is_held_and_goes_on_after_an_acknowledgement() {
    let mut journal = Journal::new().started();
    let entries = seal_each(&journal, &["a", "b"].map(Event::message));
    client(&journal).acknowledge("slow", entries[0].cursor()).unwrap();
    journal.set("max_size", "1KiB");
    journal.restart();
    let is_held = || journal.status().warnings.concat().contains("consumer");
    wait_until("the status to say so", is_held);
    assert_eq!(journal.messages(), ["b"]);

    client(&journal).acknowledge("slow", entries[1].cursor()).unwrap();
    wait_until("retention to go on", || {
        journal.status().first_seq > entries[1].seq() && !is_held()
    });
}

#[test]
fn lag_counts_the_events_after_the_position_and_not_the_daemons_own() {
    let journal = Journal::new().with("segment_size", "4MiB").started();
    let (client, event) = (client(&journal), Event::message("x".repeat(10_000)));
    for _ in 0..6 {
        journal.append(&vec![event.clone(); 100]);
        client.acknowledge("eager", journal.read(Query::new().last(1))[0].cursor()).unwrap();
    }
    let entries = journal.read(Query::new());
    client.acknowledge("far", entries[9].cursor()).unwrap();
    client.acknowledge("middle", entries[349].cursor()).unwrap();
    client.acknowledge("near", entries[598].cursor()).unwrap();
    let lags = || Vec::from_iter(journal.status().consumers.iter().map(|consumer| consumer.lag));
    wait_until("the lags to be exact", || lags() == [0, 590, 250, 1]);
}

#[test]
fn an_acknowledgement_is_checked_and_bounded_and_a_repeated_one_writes_nothing() {
    let (journal, other) = (Journal::new().started(), Journal::new().started());
    let [cursor, foreign] =
        [&journal, &other].map(|each| seal_each(each, &[Event::message("a")])[0].cursor());
    let client = client(&journal);
    let refusal = |name: &str, cursor| client.acknowledge(name, cursor).unwrap_err().reason();
    assert_eq!(refusal("c", foreign), Reason::WrongJournal);
    for seq in [1, 2, u64::MAX] {
        let rolled_back = Cursor::new(cursor.journal(), Seq(seq), &Hash::default());
        assert_eq!(refusal("c", rolled_back), Reason::WrongJournal);
    }
    assert_eq!(refusal("", cursor), Reason::Invalid);
    assert_eq!(refusal(&"c".repeat(256), cursor), Reason::Limit);
    assert_eq!(journal.status().last_seq, Seq(1));

    (0..64).for_each(|number| client.acknowledge(&number.to_string(), cursor).unwrap());
    assert_eq!(refusal("one more", cursor), Reason::Limit);
    client.acknowledge("0", cursor).unwrap();
    assert_eq!(journal.status().last_seq, Seq(65));
}

#[test]
fn a_reader_of_rare_events_neither_holds_retention_back_nor_is_overtaken_by_it() {
    let journal = Journal::new().started();
    let rare = |text| Event::message(text).field("RARE", 1);
    let readers = ["RARE=1 --consumer c", "RARE=1 --cursor-file at"];
    journal.append(&[rare("first")]);
    assert_eq!(readers.map(|flags| shown(&journal, flags)), ["first"; 2]);
    seal_each(&journal, &[Event::message("common")]);
    assert_eq!(readers.map(|flags| shown(&journal, flags)), [""; 2]);
    let last = journal.status().last_seq;
    assert_eq!((shown(&journal, readers[0]), journal.status().last_seq), (String::new(), last));

    let vacuum = journal.inkwal(["vacuum", "--size", "1"]).succeeds();
    assert!(vacuum.text().starts_with("Dropped 1 segment "), "{}", vacuum.stderr);
    journal.append(&[rare("second")]);
    assert_eq!(readers.map(|flags| shown(&journal, flags)), ["second"; 2]);
}

#[test]
fn a_follower_of_a_quiet_stream_has_no_lag() {
    let journal = Journal::new().started();
    let _follower = journal.inkwal(["-f", "-s", "quiet", "--consumer", "c"]).background();
    for _ in 0..2 {
        let seq = journal.append(&[Event::message("elsewhere")]).seq();
        wait_until("it to pass", || journal.status().consumers.iter().any(|c| c.seq >= seq));
    }
}

#[test]
fn a_read_that_stops_short_leaves_the_rest_for_the_next() {
    let journal = twelve();
    for saved in ["--consumer c", "--cursor-file at"] {
        for (flags, expected) in
            [("-U yesterday", ""), ("--seq ..2", "0 1"), ("-n 0", ""), ("-n 8", "2 3 4 5 6 7 8 9")]
        {
            assert_eq!(shown(&journal, &format!("{saved} {flags}")), expected, "{flags}");
        }
        assert_eq!(shown(&journal, saved), "10 11");
    }
}
