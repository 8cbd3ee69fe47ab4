//! `inkwal-forward check` lists what NATS lacks or holds differently.

use std::fs::File;

use async_nats::HeaderMap;
use inkwal::{Client, Event, Query};
use inkwal_tests::{Journal, Run, wait_until};
use nix::sys::signal::Signal;
use serde_json::json;

use super::nats::{Nats, header};
use super::{append_numbers, check, once, pair, stream_of};

fn publish(nats: &Nats, subject: &str, cursor: Option<&str>, body: &[u8]) {
    let mut headers = HeaderMap::new();
    cursor.into_iter().for_each(|cursor| headers.insert("Inkwal-Cursor", cursor));
    let (subject, body) = (subject.to_owned(), body.to_vec().into());
    let stored = nats.with(async |_, context| {
        context.publish_with_headers(subject, headers, body).await.ok()?.await.ok()
    });
    stored.unwrap();
}

fn forwarded() -> (Journal, Nats, u64) {
    let (journal, nats) = pair();
    let last = append_numbers(&journal, 0..200);
    journal.append(&[Event::message("x".repeat(300_000))]);
    once(&journal, &nats).succeeds();
    (journal, nats, last.0 - 199)
}

#[test]
fn a_whole_copy_passes_with_progress_and_nothing_is_written() {
    let (journal, nats, _) = forwarded();
    let ends = || (journal.status().last_seq, nats.messages(&stream_of(&journal)).len());
    let before = ends();
    let lines = check(&journal, &nats).succeeds().says("the 204 messages").lines();
    assert_eq!(
        lines,
        ["201 events the same, 0 missing, 0 messages changed or extra, 0 not compared"]
    );
    assert_eq!(ends(), before);
    let full = check(&journal, &nats).stdout(File::create("/dev/full").unwrap()).output();
    assert_eq!(full.unwrap().status.code(), Some(1));
}

#[test]
fn missing_events_parts_and_streams_are_listed() {
    let (journal, nats, first) = forwarded();
    let stream = stream_of(&journal);
    [5, 6, 7, 202].into_iter().for_each(|sequence| nats.delete(&stream, sequence));
    let unsent = append_numbers(&journal, 0..1);
    let expected = [
        format!("missing: events {} to {}", first + 4, first + 6),
        format!("missing: event {}", first + 200),
        format!("missing: event {unsent}, after the stream's last message"),
        "197 events the same, 5 missing, 0 messages changed or extra, 0 not compared".into(),
    ];
    assert_eq!(check(&journal, &nats).exits(66).says("--refill").lines(), expected);
    let elsewhere = check(&journal, &nats).arg("--subject-prefix=none").exits(66);
    assert!(elsewhere.text().contains("0 events the same, 202 missing"));
}

#[test]
fn what_the_streams_limits_remove_during_the_check_is_not_missing() {
    let (journal, nats) = pair();
    nats.create(&stream_of(&journal), json!({ "max_msgs": 5000 }));
    append_numbers(&journal, 0..5000);
    once(&journal, &nats).succeeds();
    let mut checking = check(&journal, &nats).background();
    wait_until("the check to begin", || checking.stderr().contains("comparing"));
    checking.signal(Signal::SIGSTOP);
    append_numbers(&journal, 0..4900);
    once(&journal, &nats).succeeds();
    checking.signal(Signal::SIGCONT);
    checking.wait().exited(0);
}

#[test]
fn changed_and_invented_messages_are_listed() {
    let (journal, nats, first) = forwarded();
    let real = nats.messages(&stream_of(&journal)).swap_remove(1);
    let (subject, cursor) = (real.subject.as_str(), header(&real, "Inkwal-Cursor").unwrap());
    let seq = first + 1;
    publish(&nats, subject, Some(cursor), b"{}");
    publish(&nats, &format!("{subject}2"), Some(cursor), &real.payload);
    publish(&nats, subject, Some(&cursor.replace(&format!("-{seq}-"), "-3000-")), &real.payload);
    publish(&nats, subject, None, b"{}");
    let expected = [
        format!("changed: event {seq} has another body in message 205"),
        format!("changed: event {seq} has another subject in message 206"),
        "extra: message 207 holds an event 3000 that the journal lacks".into(),
        "extra: message 208 is not from a forwarder".into(),
        "201 events the same, 0 missing, 4 messages changed or extra, 0 not compared".into(),
    ];
    assert_eq!(check(&journal, &nats).exits(65).lines(), expected);
}

/// The way that docs/guide/fleet.md gives.
#[test]
fn an_erasure_is_passed_on_and_deleting_its_copies_is_no_loss() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    append_numbers(&journal, 0..3);
    once(&journal, &nats).args(["-s", "default"]).succeeds();
    let client = Client::connect_to(journal.socket()).unwrap();
    let plan = client.plan_erasure(Query::new().matching("MESSAGE", "1"), "a secret").unwrap();
    plan.erase().unwrap();
    once(&journal, &nats).args(["-s", "default"]).succeeds();
    let messages = nats.messages(&stream);
    let records = messages.iter().filter(|message| message.subject.ends_with("._journal"));
    let bodies: Vec<_> = records.map(|record| String::from_utf8_lossy(&record.payload)).collect();
    assert!(bodies.len() == 1 && bodies[0].contains(r#""ERASED":"2""#), "{bodies:?}");

    let listed = check(&journal, &nats).exits(65).lines();
    assert_eq!(listed[0], "extra: message 2 holds an event 2 that the journal lacks");
    nats.delete(&stream, 2);
    assert_eq!(once(&journal, &nats).arg("--refill").succeeds().stderr, "");
    check(&journal, &nats).succeeds();
}
