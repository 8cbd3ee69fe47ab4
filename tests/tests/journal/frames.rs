//! A bad frame gets a clear error, stores nothing, and ends only its own connection.

use std::net::Shutdown;

use inkwal_proto::wire::{Hello, Produce, Reply, Role};
use inkwal_proto::{Event, Reason, Value};
use inkwal_tests::{Answer, Connection, Journal, batch, frame, request, seeded};

fn with_length(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32).to_le_bytes(), body].concat()
}

fn append_frame(counter: u64, message: &str) -> Vec<u8> {
    frame(&Produce::Append(request(counter, &batch(&[Event::message(message)]))))
}

#[track_caller]
fn assert_ended_with_an_error(mut connection: Connection, sent: &[u8]) {
    match connection.receive() {
        Some(Reply::Failed(problem)) => assert_eq!(problem.reason(), Reason::Protocol, "{problem}"),
        other => panic!("{sent:?} got {other:?}"),
    }
    assert_eq!(connection.receive(), None);
}

#[test]
fn a_malformed_or_oversized_frame_ends_only_its_connection() {
    let journal = Journal::new().started();
    let mut bystander = journal.producer();
    let good = append_frame(1, "never stored");
    let bad_frames = [
        with_length(&[]),
        with_length(&[0xff; 20]),
        with_length(&good[4..good.len() - 1]),
        with_length(&[&good[4..], &[0]].concat()),
        u32::MAX.to_le_bytes().to_vec(),
        (33u32 << 20).to_le_bytes().to_vec(),
        b"GET / HTTP/1.1\r\n\r\n".to_vec(),
    ];
    for bad in &bad_frames {
        let fresh = Connection::silent(&journal.socket()).unwrap();
        for mut connection in [fresh, journal.producer(), journal.reader()] {
            connection.send_bytes(bad);
            assert_ended_with_an_error(connection, bad);
        }
        bystander.append(&[Event::message("still served")]).durable();
    }
    assert_eq!(journal.messages(), vec!["still served"; bad_frames.len()]);
}

#[test]
fn a_frame_cut_off_at_any_byte_stores_nothing() {
    let journal = Journal::new().started();
    let whole = append_frame(1, "cut off");
    for len in 1..whole.len() {
        let mut producer = journal.producer();
        producer.send_bytes(&whole[..len]);
        producer.stream().shutdown(Shutdown::Write).unwrap();
        assert_ended_with_an_error(producer, &whole[..len]);
    }
    assert_eq!(journal.status().last_seq.0, 0);
}

#[test]
fn requests_before_a_bad_frame_are_answered_and_those_after_it_are_not_read() {
    let journal = Journal::new().started();
    let mut producer = journal.producer();
    let bad = with_length(&[0xff; 9]);
    producer
        .send_bytes(&[&append_frame(1, "before")[..], &bad, &append_frame(2, "after")].concat());
    producer.answer().durable();
    assert_ended_with_an_error(producer, &bad);
    assert_eq!(journal.messages(), ["before"]);
}

#[test]
fn a_frame_that_stalls_times_out_and_an_idle_connection_does_not() {
    let journal = Journal::new().with("frame_timeout", "1s").started();
    let (mut idle, mut stalled) = (journal.producer(), journal.producer());
    stalled.send_bytes(&append_frame(1, "stalled")[..10]);
    assert!(matches!(stalled.answer(), Answer::Failed(_)));
    idle.append(&[Event::message("idle")]).durable();
    assert_eq!(journal.messages(), ["idle"]);
}

#[test]
fn the_greeting_settles_on_a_shared_version_or_says_that_there_is_none() {
    let journal = Journal::new().started();
    let greet = |hello: &Hello| {
        let mut connection = Connection::silent(&journal.socket()).unwrap();
        connection.send(hello);
        connection
    };
    let hello = Hello::new(Role::Query);
    let mut newer = greet(&Hello { max_version: 900, ..hello });
    assert!(matches!(newer.receive(), Some(Reply::Welcome(welcome)) if welcome.version == 2));
    let mut older = greet(&Hello { max_version: 1, ..hello });
    assert!(matches!(older.receive(), Some(Reply::Welcome(welcome)) if welcome.version == 1));
    for bad in [
        Hello { min_version: 900, max_version: 901, ..hello },
        Hello { magic: *b"inkwel", ..hello },
    ] {
        assert_ended_with_an_error(greet(&bad), &frame(&bad));
    }
}

#[test]
fn one_invalid_event_refuses_its_whole_batch_and_the_connection_goes_on() {
    let journal = Journal::new().started();
    let mut producer = journal.producer();
    let too_deep = "[".repeat(129) + &"]".repeat(129);
    let invalid = [
        Event::new().field("_UID", 0),
        Event::new().field("__SEQNUM", 1),
        Event::new().in_stream("_journal"),
        Event::new().in_stream(""),
        Event::new().with("n", Value::Json("{")),
        Event::new().with("n", Value::Json("1,\"_UID\":0")),
        Event::new().with("n", Value::Json("[\n]")),
        Event::new().with("n", Value::Json(&too_deep)),
    ];
    for event in invalid {
        producer.append(&[Event::message("neighbour"), event]).refused(Reason::Invalid);
    }
    producer.append(&[]).refused(Reason::Invalid);

    let mut not_utf8 = batch(&[Event::message("text")]);
    *not_utf8.last_mut().unwrap() = 0xff;
    producer.exchange(request(100, &not_utf8)).refused(Reason::Invalid);
    producer.exchange(request(101, &not_utf8[..5])).refused(Reason::Invalid);

    let receipt = producer.append(&[Event::message("ok").field("_id", 1).field("__v", 2)]);
    assert_eq!(receipt.durable().seq().0, 1);
}

#[test]
fn whatever_a_mangled_request_stores_can_be_read_after_a_restart() {
    let mut rng = seeded();
    let mut journal = Journal::new().started();
    let event = Event::message("mangle me").with("n", Value::Json("[1,{\"a\":null}]"));
    let good = frame(&Produce::Append(request(1, &batch(&[event.clone(), event]))));
    let mut stored = 0;
    for _ in 0..500 {
        let mut mangled = good.clone();
        for _ in 0..rng.u8(1..4) {
            mangled[rng.usize(4..good.len())] = rng.u8(..);
        }
        let mut producer = journal.producer();
        producer.send_bytes(&mangled);
        match producer.answer() {
            Answer::Durable(receipt) => stored += receipt.count() as usize,
            Answer::Closed => panic!("{mangled:?} got no answer"),
            _ => {}
        }
    }
    journal.kill();
    journal.start();
    assert!(stored > 0);
    assert_eq!(journal.messages().len(), stored);
}
