//! Idempotency keys, from the command and the library to the disk and back.

use std::thread;

use inkwal::{AppendError, Client, Event, Reason};
use inkwal_tests::{Journal, Run, wait_until};

#[track_caller]
fn keyed(journal: &Journal, key: &str, message: &str) -> String {
    journal.inkwal(["append", "--id", key, message]).succeeds().text().into()
}

#[test]
fn a_repeat_gets_the_first_receipt_and_other_content_is_refused() {
    let journal = Journal::new().started();
    let client = || Client::connect_to(journal.socket()).unwrap();
    let batch = ["debit", "credit"].map(Event::message);
    let first = client().append_keyed("transfer", &batch).unwrap();
    client().append(&Event::message("between")).unwrap();
    assert_eq!(client().append_keyed("transfer", &batch), Ok(first));
    let error = client().append_keyed("transfer", &batch[..1]).unwrap_err();
    assert!(matches!(&error, AppendError::Refused(why) if why.reason() == Reason::KeyConflict));

    let mut from_a_pipe = journal.inkwal(["append", "--id", "transfer", "--acks"]);
    assert_eq!(from_a_pipe.input("debit\r\ncredit").succeeds().text(), "1\n2\n");
    from_a_pipe.input("debit\nother").exits(65).says("0 events were stored");
    assert_eq!(journal.messages(), ["debit", "credit", "between"]);
}

#[test]
fn a_key_belongs_to_one_stream() {
    let journal = Journal::new().started();
    let append = |stream| journal.inkwal(["append", "--id", "k", "-s", stream, stream]).succeeds();
    let seqs = ["a", "b", "a", "b"].map(|stream| append(stream).text().to_owned());
    assert_eq!(seqs, ["1\n", "2\n", "1\n", "2\n"]);
}

#[test]
fn a_refused_append_does_not_use_up_its_key() {
    let journal = Journal::new().started();
    journal.inkwal(["append", "--id", "k", "--field", "_PID=1", "paid"]).exits(65);
    assert_eq!(keyed(&journal, "k", "paid"), "1\n");
}

#[test]
fn a_repeated_key_does_not_mend_a_broken_chain() {
    let journal = Journal::new().started();
    let send = |appends: &[(&str, &str)]| {
        let mut pipeline = Client::connect_to(journal.socket()).unwrap().pipeline().chained();
        for (key, message) in appends {
            pipeline.send_keyed(key, &[Event::message(*message)]);
        }
        Vec::from_iter(std::iter::from_fn(|| pipeline.outcome()))
    };
    let first = send(&[("1", "debit"), ("2", "credit")]);
    let again = send(&[("1", "edited"), ("2", "credit"), ("3", "fee")]);
    assert_eq!(journal.messages(), ["debit", "credit"]);
    assert_eq!(again[1], first[1]);
    assert!(
        matches!(&again[2], Err(AppendError::Refused(why)) if why.reason() == Reason::OutOfOrder)
    );
}

#[test]
fn producers_that_race_with_one_key_store_it_once() {
    let journal = Journal::new().started();
    let client = Client::connect_to(journal.socket()).unwrap();
    let append = |key: u32| client.append_keyed(&key.to_string(), &[Event::message("paid")]);
    let receipts = thread::scope(|scope| {
        let racers = [(); 4].map(|()| scope.spawn(|| (0..50).map(append).collect::<Vec<_>>()));
        racers.map(|racer| racer.join().unwrap())
    });
    assert!(receipts.iter().all(|each| *each == receipts[0] && each.iter().all(Result::is_ok)));
    assert_eq!(journal.messages().len(), 50);
}

#[test]
fn a_key_is_remembered_across_crashes_and_rotations() {
    let mut journal = Journal::new().with("startup_check", "tail").started();
    let first = keyed(&journal, "k", "paid");
    for _ in 0..3 {
        journal.kill();
        journal.start();
        assert_eq!(keyed(&journal, "k", "paid"), first);
        journal.inkwal(["append", "--id", "k", "void"]).exits(65);
        journal.inkwal(["append", "filler"]).succeeds();
        journal.inkwal(["rotate"]).succeeds();
    }
    assert_eq!(journal.messages(), ["paid", "filler", "filler", "filler"]);
}

#[test]
fn the_newest_max_keys_are_remembered_and_older_ones_are_let_go_with_a_warning() {
    let mut journal = Journal::new().with("max_keys", 100).started();
    let append_all = |journal: &Journal, keys: std::ops::Range<u32>| -> Vec<_> {
        let client = Client::connect_to(journal.socket()).unwrap();
        let append = |key: u32| client.append_keyed(&key.to_string(), &[Event::message("paid")]);
        keys.map(|key| append(key).unwrap()).collect()
    };
    let first = append_all(&journal, 0..300);
    journal.kill();
    journal.start();
    assert!(journal.status().warnings.concat().contains("has max_keys (100)"));
    assert_eq!(append_all(&journal, 200..300), first[200..]);
    assert_ne!(append_all(&journal, 0..1), first[..1]);
}

#[test]
fn a_key_is_let_go_once_its_window_has_passed() {
    let journal = Journal::new().with("key_window", "1s").started();
    let first = keyed(&journal, "k", "paid");
    wait_until("the key to be forgotten", || keyed(&journal, "k", "paid") != first);
    let times: Vec<_> = journal.read(Default::default()).iter().map(|it| it.time_us()).collect();
    assert!(times[1] - times[0] >= 1_000_000, "{times:?}");
}
