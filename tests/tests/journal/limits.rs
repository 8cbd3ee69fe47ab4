//! Each limit admits what is at it, and refuses by name what is past it.

use inkwal_proto::wire::{Append, Role};
use inkwal_proto::{Event, Limits, Query, Reason};
use inkwal_tests::{Connection, Journal, Run, batch, request, wait_for, wait_until};

/// An event of exactly this encoded size.
fn event_of(size_bytes: usize) -> Event {
    let mut events = (0..size_bytes).rev().map(|len| Event::message("x".repeat(len)));
    events.find(|event| event.size_bytes() <= size_bytes).unwrap()
}

#[track_caller]
fn assert_boundary(key: &str, value: &str, at: &[Event], past: &[Event]) {
    let journal = Journal::new().with("max_event_size", "4KiB").with(key, value).started();
    let mut producer = journal.producer();
    let message = producer.append(past).refused(Reason::Limit);
    assert!(message.contains(key), "{message}");
    assert_eq!(producer.append(at).durable().seq().0, 1);
}

#[test]
fn the_size_of_an_event_is_limited() {
    assert_boundary("max_event_size", "2KiB", &[event_of(2048)], &[event_of(2049)]);
}

#[test]
fn the_size_of_a_batch_is_limited() {
    let at = vec![event_of(1022); 8];
    assert_eq!(batch(&at).len(), 8192);
    assert_boundary("max_batch_size", "8KiB", &at, &[&at[1..], &[event_of(1023)]].concat());
}

#[test]
fn the_number_of_fields_is_limited() {
    let event = |fields| [(0..fields).fold(Event::new(), |event, n| event.field("N", n))];
    assert_boundary("max_fields", "5", &event(5), &event(6));
}

#[test]
fn the_length_of_a_name_is_limited() {
    let field = |len| [Event::new().field(&"n".repeat(len), 1)];
    assert_boundary("max_name_length", "32", &field(32), &field(33));
    let stream = |len| [Event::new().in_stream(&"s".repeat(len))];
    assert_boundary("max_name_length", "32", &stream(32), &stream(33));
}

#[test]
fn the_length_of_a_key_is_limited() {
    let journal = Journal::new().started();
    let (mut producer, events) = (journal.producer(), batch(&[Event::new()]));
    let key = "k".repeat(256);
    producer.exchange(Append { key: Some(&key), ..request(1, &events) }).refused(Reason::Limit);
    producer.exchange(Append { key: Some(&key[1..]), ..request(2, &events) }).durable();
}

#[test]
fn past_the_limit_on_connections_only_the_status_and_administration_get_in() {
    for key in ["max_connections_per_uid", "max_connections"] {
        let journal = Journal::new().with(key, 8).started();
        let role = || Role::Produce { producer: fastrand::u128(..).to_le_bytes(), attempt: 1 };
        let connect = || Connection::open(&journal.socket(), role());
        let mut open: Vec<_> = (0..8).map(|_| wait_for("room", || connect().ok())).collect();
        for problem in [connect().unwrap_err(), journal.reader().read(Query::new()).unwrap_err()] {
            assert!(problem.to_string().contains(key), "{problem}");
        }
        wait_until("only the asker to be beyond the limit", || journal.status().connections == 9);
        journal.inkwal(["rotate"]).succeeds();
        open.pop();
        wait_for("room for one more", || connect().ok());
    }
}

#[test]
fn past_the_memory_for_requests_producers_wait_and_nothing_is_dropped() {
    let journal = Journal::new().with("max_event_size", "1MiB").with("max_batch_size", "1MiB");
    let journal = journal.with("request_memory", "4MiB").with("frame_timeout", "120s").started();
    let events = batch(&[event_of(900_000)]);
    std::thread::scope(|scope| {
        for _ in 0..12 {
            scope.spawn(|| {
                let mut producer = journal.producer();
                (1..=3).for_each(|counter| producer.submit(request(counter, &events)));
                (1..=3).for_each(|_| _ = producer.answer().durable());
            });
        }
    });
    assert_eq!(journal.status().last_seq.0, 36);
}

#[test]
fn the_largest_events_stay_readable_after_every_limit_is_lowered() {
    let limits = Limits::default();
    let largest = event_of(limits.event_bytes as usize);
    let widest =
        (0..limits.fields).fold(Event::new(), |event, n| event.field(&format!("{n:255}"), n));
    let events = [largest.clone(), largest.clone(), largest, widest];

    let mut journal = Journal::new().started();
    let receipt = journal.producer_as(7, 1).append(&events).durable();
    journal.kill();
    for (key, value) in [
        ("max_event_size", "1KiB"),
        ("max_batch_size", "4KiB"),
        ("max_fields", "2"),
        ("max_name_length", "16"),
        ("request_memory", "4MiB"),
        ("segment_size", "1MiB"),
    ] {
        journal.set(key, value);
    }
    journal.start();

    assert!(journal.read(Query::new()).iter().map(|entry| entry.event()).eq(&events));
    let question = Append { resend_after: Some(Default::default()), ..request(1, &[]) };
    assert_eq!(journal.producer_as(7, 2).exchange(question).durable(), receipt);
    assert_eq!(journal.append(&[Event::message("small")]).seq().0, 5);
}

#[test]
fn an_endless_file_is_refused_as_a_proof_a_checkpoint_or_a_cursor() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("x".repeat(2 << 20))]);
    let key = journal.key();
    let proof = journal.inkwal(["prove"]).succeeds().stdout;
    journal.inkwal(["verify", "-", "--key", &key]).input(&proof).succeeds();

    journal.inkwal(["verify", "/dev/zero", "--key", &key]).exits(65).says("not a proof");
    let mut tied = journal.inkwal(["verify", "-", "--key", &key, "--checkpoint", "/dev/zero"]);
    tied.input(&proof).exits(65).says("not a checkpoint");
    journal.inkwal(["prove", "--checkpoint", "/dev/zero"]).exits(65).says("not a checkpoint");
    journal.inkwal(["--cursor-file", "/dev/zero"]).exits(65).says("not a cursor file");
}
