//! The daemon matches each resend to its own first send.

use inkwal_proto::wire::Append;
use inkwal_proto::{Event, Reason, Seq};
use inkwal_tests::{Answer, Connection, Journal, batch, request, wait_until};

const PRODUCER: u128 = 41;

fn send_all(connection: &mut Connection, events: &[Event], resend: bool) {
    for (counter, event) in (1..).zip(events) {
        let resend_after = resend.then_some(Seq(0));
        let events = batch(std::slice::from_ref(event));
        connection.submit(Append { resend_after, ..request(counter, &events) });
    }
}

#[test]
fn a_refusal_amid_lost_replies_is_neither_stored_nor_taken_for_a_duplicate() {
    let events = ["one", "two", "three"].map(Event::message);
    let events = [events[0].clone(), events[1].clone().field("A", 1), events[2].clone()];
    let mut journal = Journal::new().with("max_fields", 1).started();
    let mut first = journal.producer_as(PRODUCER, 1);
    send_all(&mut first, &events, false);
    wait_until("two events", || journal.status().last_seq == Seq(2));
    drop(first);

    let resend_all = |journal: &Journal, attempt, reason| {
        let mut connection = journal.producer_as(PRODUCER, attempt);
        send_all(&mut connection, &events, true);
        assert_eq!(connection.answer().durable().seq(), Seq(1));
        connection.answer().refused(reason);
        assert_eq!(connection.answer().durable().seq(), Seq(2));
        assert_eq!(journal.messages(), ["one", "three"]);
    };
    resend_all(&journal, 2, Reason::Limit);
    journal.kill();
    journal.start();
    resend_all(&journal, 3, Reason::Limit);

    // Now the second would be admitted, but it would land behind the third.
    journal.set("max_fields", 10);
    journal.restart();
    resend_all(&journal, 4, Reason::OutOfOrder);
}

#[test]
fn a_resend_gets_the_first_receipt_many_segments_and_a_kill_later() {
    for startup_check in ["full", "tail"] {
        let journal = Journal::new().with("segment_size", "1MiB");
        let mut journal = journal.with("startup_check", startup_check).started();
        let events = [Event::message("once")];
        let receipt = journal.producer_as(PRODUCER, 1).append(&events).durable();
        let stored = 1 + journal.fill_segments(4).len();
        journal.kill();
        journal.start();

        let mut connection = journal.producer_as(PRODUCER, 2);
        send_all(&mut connection, &events, true);
        assert_eq!(connection.answer().durable(), receipt);
        assert_eq!(journal.messages().len(), stored);
    }
}

#[test]
fn a_send_that_lingers_on_an_old_connection_cannot_land_after_its_resend() {
    let journal = Journal::new().started();
    let events = [Event::message("once")];
    let mut old = journal.producer_as(PRODUCER, 1);
    let mut new = journal.producer_as(PRODUCER, 2);
    send_all(&mut new, &events, true);
    let receipt = new.answer().durable();
    new.append(&[Event::message("settles the first")]).durable();

    send_all(&mut old, &events, false);
    if let Answer::Durable(late) = old.answer() {
        assert_eq!(late, receipt);
    }
    assert_eq!(journal.messages(), ["once", "settles the first"]);
}

#[test]
fn a_request_and_its_resend_in_one_commit_are_stored_once() {
    let journal = Journal::new().started();
    let mut connection = journal.producer();
    let events = batch(&[Event::message("once")]);
    let frame = inkwal_tests::frame(&inkwal_proto::wire::Produce::Append(request(1, &events)));
    connection.send_bytes(&frame.repeat(2));
    assert_eq!(connection.answer().durable(), connection.answer().durable());
    assert_eq!(journal.messages(), ["once"]);
}

#[test]
fn a_settled_request_that_comes_again_is_never_stored_again() {
    let mut journal = Journal::new().started();
    let mut first = journal.producer_as(PRODUCER, 1);
    let events = [Event::message("settled")];
    let receipt = first.append(&events).durable();
    first.append(&[Event::message("later")]).durable();
    for attempt in [2, 3] {
        let mut again = journal.producer_as(PRODUCER, attempt);
        send_all(&mut again, &events, true);
        match again.answer() {
            Answer::Unknown(_) => {}
            other => assert_eq!(other.durable(), receipt),
        }
        assert_eq!(journal.messages(), ["settled", "later"]);
        journal.kill();
        journal.start();
    }
}
