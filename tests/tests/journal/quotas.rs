//! Rates and daily quotas: past them a request waits or is refused, and nothing is dropped.

use inkwal::{Event, Query, Reason, Vacuum};
use inkwal_proto::wire::Append;
use inkwal_tests::{Answer, Journal, Run, batch, request, wait_until};
use nix::sys::signal::Signal;
use nix::unistd::geteuid;

use crate::retention::client;

fn own_quota(setting: &str) -> String {
    format!("quotas.users.{}.{setting}", geteuid())
}

fn to(stream: &str) -> [Event; 1] {
    [Event::message("x".repeat(1000)).in_stream(stream)]
}

/// What the status shows for this user: how much it holds, and how often it was refused.
fn usage(journal: &Journal, resource: &str) -> (u64, u64) {
    let rows = journal.status().usage;
    let row = rows.iter().find(|row| row.user == geteuid().to_string() && row.resource == resource);
    row.map_or((0, 0), |row| (row.used, row.refused))
}

#[test]
fn past_a_daily_quota_appends_are_refused_and_neither_a_restart_nor_a_vacuum_renews_it() {
    for key in [own_quota("bytes_per_day"), "quotas.streams.debug.bytes_per_day".into()] {
        let mut journal = Journal::new().with(&key, 4000).started();
        let events = batch(&to("debug"));
        let keyed = || Append { key: Some("first"), ..request(1, &events) };
        let first = journal.producer().exchange(keyed()).durable();
        (0..2).for_each(|_| _ = journal.append(&to("debug")));
        for vacuums in [false, true, false] {
            let message = journal.producer().append(&to("debug")).refused(Reason::Quota);
            assert!(message.contains("bytes_per_day") && message.contains("next day"), "{message}");
            assert_eq!(journal.producer().exchange(keyed()).durable(), first);
            if vacuums {
                client(&journal).rotate().unwrap();
                client(&journal).vacuum(Vacuum::new().max_bytes(0)).unwrap();
            }
            journal.kill();
            journal.start();
        }
        journal.inkwal(["append", "-s", "debug", &"x".repeat(1000)]).exits(69).says("quota");
        let (used, refused) = usage(&journal, "bytes_today");
        assert!((3000..4000).contains(&used) && refused == 1, "{used} {refused}");
        let elsewhere = journal.producer().append(&to("other"));
        assert_eq!(matches!(elsewhere, Answer::Durable(_)), key.contains("streams"));
    }
}

#[test]
fn past_a_rate_appends_wait_and_all_are_stored_in_order() {
    for key in [own_quota("events_per_second"), "quotas.streams.debug.events_per_second".into()] {
        let journal = Journal::new().with(&key, 100).started();
        let (mut producer, events) = (journal.producer(), batch(&to("debug")));
        (1..=151).for_each(|counter| producer.submit(request(counter, &events)));
        (1..=151).for_each(|seq| assert_eq!(producer.answer().durable().seq().0, seq));
        // One second's worth goes ahead at once, so the last has waited for half a second.
        let end = journal.append(&to("other")).seq();
        let entries = journal.read(Query::new().seqs(..end));
        assert!(entries[150].time_us() - entries[0].time_us() > 250_000, "{key}");
    }
}

#[test]
fn appends_that_wait_for_one_streams_rate_hold_up_no_other_stream() {
    let journal = Journal::new().with("quotas.streams.debug.events_per_second", 1);
    let journal = journal.with("quotas.streams.payments.events_per_second", 1000).started();
    let (mut waiting, events) = ([(); 8].map(|()| journal.producer()), batch(&to("debug")));
    waiting.iter_mut().for_each(|producer| producer.submit(request(1, &events)));
    waiting[0].answer().durable();
    assert!(journal.append(&to("payments")).seq().0 <= 8);
}

#[test]
fn a_request_that_would_wait_long_is_refused_until_a_reload_raises_the_rate() {
    let journal = Journal::new();
    journal.configure("quotas.streams.debug.bytes_per_second = 1");
    let mut journal = journal.started();
    let mut producer = journal.producer();
    producer.append(&to("debug")).durable();
    assert!(producer.append(&to("debug")).refused(Reason::Quota).contains("\"debug\""));
    producer.append(&to("other")).durable();
    let metrics = journal.inkwal(["status", "-o", "prometheus"]).succeeds().lines();
    let line = format!("inkwal_user_refused_total{{user=\"{}\",resource=\"rate\"}} 1", geteuid());
    assert!(metrics.contains(&line), "{metrics:#?}");

    journal.configure("quotas.streams.debug.bytes_per_second = '1MiB'");
    journal.signal(Signal::SIGHUP);
    wait_until("the new rate", || matches!(producer.append(&to("debug")), Answer::Durable(_)));
}

#[test]
fn a_refused_batch_uses_none_of_its_streams_rate() {
    let journal = Journal::new().with(&own_quota("bytes_per_day"), 4000);
    let journal = journal.with("quotas.streams.debug.events_per_second", 1).started();
    let large = Vec::from_iter((0..100).flat_map(|_| to("debug")));
    assert!(journal.producer().append(&large).refused(Reason::Quota).contains("bytes_per_day"));
    journal.append(&to("debug"));
}

#[test]
fn acknowledgements_count_against_the_quota_of_their_sender() {
    let journal = Journal::new().with(&own_quota("bytes_per_day"), 1500).started();
    journal.append(&to("debug"));
    let (client, cursor) = (client(&journal), journal.read(Query::new())[0].cursor());
    let refusal = (0..10).find_map(|number| client.acknowledge(&number.to_string(), cursor).err());
    assert_eq!(refusal.unwrap().reason(), Reason::Quota);
    client.forget("0").unwrap();
}
