//! What arrives, and that it arrives once whatever the server has lost.

use std::fs;
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use inkwal::{Event, Value};
use inkwal_tests::{Journal, Run, wait_until};
use nix::sys::signal::Signal;
use serde_json::json;

use super::nats::{Nats, header};
use super::{
    append_numbers, assert_same, await_rest, check, once, pair, service, stream_of, verify,
};

#[test]
fn a_stream_name_is_one_token_of_the_subject_whatever_it_holds() {
    let (journal, nats) = pair();
    let names = ["pay-ments_1", "a.b", "*", ">", "a b\r\nNats-Rollup: all", "%2E", "é"];
    journal.append(&names.map(|name| Event::message("hi").in_stream(name)));
    once(&journal, &nats).succeeds();

    assert_same(&journal, &nats);
    let base = format!("inkwal.{}.", journal.status().journal_id);
    let messages = nats.messages(&stream_of(&journal));
    let tokens: Vec<_> =
        messages.iter().filter_map(|each| each.subject.strip_prefix(&base)).collect();
    let expected =
        "pay-ments_1 a%2Eb %2A %3E a%20b%0D%0ANats-Rollup%3A%20all %252E %C3%A9 _checkpoint";
    assert_eq!(tokens.join(" "), expected);
    verify(&journal, &nats).succeeds();
}

#[test]
fn a_name_that_is_too_long_for_a_subject_is_shortened() {
    let (journal, nats) =
        (Journal::new().with("max_name_length", 4096).started(), Nats::single(""));
    // Every length around the limit of a publish's first line, and two that differ only at the end.
    let names = (3900..4000).map(|length| "n".repeat(length));
    let names = names.chain(["a", "b"].map(|end| ".".repeat(4000) + end));
    journal.append(&names.map(|name| Event::message("hi").in_stream(&name)).collect::<Vec<_>>());
    once(&journal, &nats).succeeds();
    assert_same(&journal, &nats);
    check(&journal, &nats).succeeds();
    let messages = nats.messages(&stream_of(&journal));
    assert!(messages[0].subject.ends_with(&"n".repeat(3900)));
    assert!(messages[100].subject.contains('~') && messages[100].subject != messages[101].subject);
}

#[test]
fn an_idle_system_writes_nothing() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    let ends = || (journal.status().last_seq, nats.info(&stream)["state"]["last_seq"].clone());
    append_numbers(&journal, 0..3);
    once(&journal, &nats).succeeds();
    let before = ends();
    once(&journal, &nats).succeeds();
    assert_eq!(ends(), before);

    let mut forwarder = service(&journal, &nats).arg("--margin=0").background();
    append_numbers(&journal, 3..6);
    // Only time can show rest: here, ten checkpoint intervals with no write on either side.
    wait_until("rest", || {
        let before = ends();
        await_rest(&journal, &nats);
        std::thread::sleep(Duration::from_secs(2));
        ends() == before
    });
    forwarder.signal(Signal::SIGTERM);
    forwarder.wait().exited(0);
    assert_same(&journal, &nats);
}

#[test]
fn an_event_past_the_servers_limit_goes_in_parts_and_resumes_in_the_middle() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    nats.create(&stream, json!({ "max_msgs": 4, "discard": "new" }));
    let large = Event::new().with("BLOB", Value::Bytes(&vec![200; 2 << 20]));
    journal.append(&[Event::message("before"), large, Event::message("after")]);
    once(&journal, &nats).arg("--timeout=5").exits(69).says("maximum messages");
    let last = nats.last(&stream).unwrap();
    assert!(last.headers.get("Inkwal-Offset").is_some());

    // The limit differs too, so the parts do not fall where they did.
    nats.update(&stream, &json!({ "max_msgs": -1, "max_msg_size": 100_000 }));
    once(&journal, &nats).succeeds();
    assert_same(&journal, &nats);
}

#[test]
fn an_event_of_more_parts_than_may_be_in_flight_arrives() {
    let (journal, nats) = (Journal::new().started(), Nats::single("max_payload: 1024"));
    journal.append(&[Event::message("x".repeat(4 << 20)), Event::message("after")]);
    once(&journal, &nats).succeeds();
    assert_same(&journal, &nats);
}

#[test]
fn the_largest_body_that_an_event_can_have_is_forwarded_in_under_32_mib() {
    let (journal, nats) = pair();
    let largest = Event::message("\x01".repeat((8 << 20) - 100));
    journal.append(&[Event::message("before"), largest, Event::message("after")]);
    let forwarder = service(&journal, &nats).background();
    await_rest(&journal, &nats);
    let status = fs::read_to_string(format!("/proc/{}/status", forwarder.pid())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    let peak_kib: u32 = peak.unwrap().trim().parse().unwrap();
    // A debug build's own code takes much of the room.
    let limit_mib = if std::env::var_os("INKWAL_BIN_DIR").is_some() { 32 } else { 48 };
    assert!(peak_kib < limit_mib << 10, "{peak_kib} KiB");
    assert_same(&journal, &nats);
    verify(&journal, &nats).succeeds();
}

#[test]
fn events_of_every_size_around_the_servers_limit_arrive() {
    let (journal, nats) = (Journal::new().started(), Nats::single("max_payload: 1024"));
    let events: Vec<_> = (0..1100).map(|size| Event::message("x".repeat(size))).collect();
    journal.append(&events);
    once(&journal, &nats).succeeds();
    assert_same(&journal, &nats);
}

#[test]
fn what_the_server_acknowledged_and_lost_is_sent_again_with_no_new_event() {
    let (journal, mut nats) = pair();
    let (store, copy) = (nats.store(0), journal.path("store"));
    let _forwarder = service(&journal, &nats).background();
    append_numbers(&journal, 0..10);
    await_rest(&journal, &nats);
    nats.stop(0, Signal::SIGTERM);
    journal.command("cp").arg("-a").arg(&store).arg(&copy).succeeds();
    nats.start(0);
    append_numbers(&journal, 10..20);
    wait_until("the later events", || nats.events(&stream_of(&journal)).len() == 20);
    await_rest(&journal, &nats);

    for from_copy in [true, false] {
        nats.stop(0, Signal::SIGKILL);
        fs::remove_dir_all(&store).unwrap();
        if from_copy {
            journal.command("mv").arg(&copy).arg(&store).succeeds();
        }
        nats.start(0);
        wait_until("the lost events", || nats.events(&stream_of(&journal)).len() >= 20);
        assert_same(&journal, &nats);
    }
}

#[test]
fn a_server_that_was_killed_as_it_began_a_new_file_does_not_hold_it_up() {
    let (journal, mut nats) = pair();
    let stream = stream_of(&journal);
    append_numbers(&journal, 0..5);
    once(&journal, &nats).succeeds();
    nats.stop(0, Signal::SIGKILL);
    // With this left behind, server 2.9 says that the stream starts at message 0.
    fs::write(nats.store(0).join(format!("jetstream/$G/streams/{stream}/msgs/2.blk")), "").unwrap();
    nats.start(0);
    append_numbers(&journal, 5..10);
    assert_eq!(once(&journal, &nats).succeeds().stderr, "");
    assert_same(&journal, &nats);
    verify(&journal, &nats).succeeds();
}

#[test]
fn a_purged_stream_goes_on_from_the_saved_position() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    append_numbers(&journal, 0..5);
    once(&journal, &nats).succeeds();
    nats.purge(&stream, &json!({}));
    append_numbers(&journal, 5..7);
    once(&journal, &nats).succeeds();
    assert_eq!(nats.events(&stream), journal.inkwal(["-o", "json", "-n", "2"]).succeeds().lines());
}

#[test]
fn another_publishers_message_stops_it_until_that_is_deleted() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    append_numbers(&journal, 0..2);
    once(&journal, &nats).succeeds();
    let subject = format!("inkwal.{}.default", journal.status().journal_id);
    let stored =
        nats.with(async |_, context| context.publish(subject, "{}".into()).await.ok()?.await.ok());
    append_numbers(&journal, 2..4);
    once(&journal, &nats).exits(65).says("not from a forwarder");

    nats.delete(&stream, stored.unwrap().sequence);
    once(&journal, &nats).succeeds();
    assert_same(&journal, &nats);
}

/// The way that docs/guide/fleet.md gives.
#[test]
fn consumers_with_one_delivery_subject_read_all_journals_as_one() {
    let nats = Nats::single("");
    let journals = [(); 2].map(|()| Journal::new().started());
    for journal in &journals {
        append_numbers(journal, 0..50);
        once(journal, &nats).succeeds();
        let stream = stream_of(journal);
        let config =
            json!({ "durable_name": "all", "deliver_subject": "fleet", "ack_policy": "explicit" });
        let request = json!({ "stream_name": stream, "config": config });
        nats.api(&format!("CONSUMER.DURABLE.CREATE.{stream}.all"), &request);
    }
    let read = async |client: async_nats::Client, _| {
        let all = client.subscribe("fleet").await.ok()?.take(102).map(Ok::<_, ()>);
        tokio::time::timeout(inkwal_tests::PATIENCE, all.try_collect::<Vec<_>>()).await.ok()?.ok()
    };
    let merged = nats.with(read).unwrap();
    for journal in &journals {
        let subject = format!("inkwal.{}.default", journal.status().journal_id);
        let own = merged.iter().filter(|message| *message.subject == subject);
        let cursors: Vec<_> =
            own.map(|message| header(message, "Inkwal-Cursor").unwrap()).collect();
        let entries = journal.read(inkwal::Query::new());
        assert_eq!(
            cursors,
            entries.iter().map(|entry| entry.cursor().to_string()).collect::<Vec<_>>()
        );
    }
}
