//! A wrong clock deletes no event and expires no key, and it does not switch retention off.

use std::fs;

use inkwal::{Client, Event, Seq};
use inkwal_tests::{Journal, Run, wait_until};

/// Sets the wall clock of the daemon that [`start`] starts to an offset such as `+40y`.
fn set_clock(journal: &Journal, offset: &str) {
    fs::write(journal.path("offset.new"), offset).unwrap();
    fs::rename(journal.path("offset.new"), journal.path("offset")).unwrap();
}

fn start(journal: &mut Journal, offset: &str) {
    set_clock(journal, offset);
    let mut serve = journal.serve();
    serve.env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1");
    serve.env("FAKETIME_TIMESTAMP_FILE", journal.path("offset"));
    journal.start_with(serve.env("FAKETIME_NO_CACHE", "1").env("DONT_FAKE_MONOTONIC", "1"));
}

fn seal(journal: &Journal, message: &str) {
    journal.append(&[Event::message(message)]);
    journal.inkwal(["rotate"]).succeeds();
}

fn wait_for_warning(journal: &Journal, words: &str) {
    wait_until(words, || journal.status().warnings.concat().contains(words));
}

#[test]
fn a_step_forward_deletes_nothing_while_it_runs_or_across_restarts() {
    for offset in ["+40y", "+400d"] {
        let mut journal = Journal::new().with("max_age", "365d");
        start(&mut journal, "+0");
        seal(&journal, "today");
        set_clock(&journal, offset);
        seal(&journal, "glitch");
        journal.inkwal(["vacuum", "--time", "1d"]).succeeds().says("the clock has moved");
        for _ in 0..2 {
            wait_for_warning(&journal, "the events from 1 on are kept");
            assert_eq!(journal.messages(), ["today", "glitch"]);
            journal.stop();
            start(&mut journal, offset);
        }
    }
}

#[test]
fn a_step_that_no_commit_has_followed_is_still_known_after_a_restart() {
    let mut journal = Journal::new().with("key_window", "40s").with("max_age", "40s");
    let pay =
        |journal: &Journal| journal.inkwal(["append", "--id", "pay", "paid"]).succeeds().stdout;
    start(&mut journal, "+0");
    let first = pay(&journal);
    journal.inkwal(["rotate"]).succeeds();
    // A start believes at once that the daemon was stopped for this long.
    set_clock(&journal, "+50");
    journal.stop();
    start(&mut journal, "+50");
    wait_for_warning(&journal, "the events from 1 on are kept");
    assert_eq!(pay(&journal), first);
}

#[test]
fn a_clock_that_is_ahead_at_the_start_deletes_nothing_until_a_person_confirms_it() {
    let mut journal = Journal::new().with("max_age", "30d");
    start(&mut journal, "+0");
    seal(&journal, "today");
    journal.stop();
    start(&mut journal, "+35d");
    wait_for_warning(&journal, "the events from 1 on are kept");
    assert_eq!(journal.messages(), ["today"]);
    journal.inkwal(["vacuum", "--time", "30d"]).succeeds();
    assert!(journal.messages().is_empty());
}

#[test]
fn events_that_the_log_shows_to_be_old_go_at_once_even_behind_one_from_the_future() {
    let mut journal = Journal::new();
    for offset in ["+40y", "-65d", "-45d", "-25d", "-5d", "+0"] {
        start(&mut journal, offset);
        seal(&journal, offset);
        journal.stop();
    }
    journal.set("max_age", "30d");
    start(&mut journal, "+0");
    wait_until("the old events to go", || journal.status().first_seq > Seq(1));
    assert_eq!(journal.messages(), ["-25d", "-5d", "+0"]);
}

#[test]
fn a_vacuum_by_time_keeps_an_event_that_was_stamped_while_the_clock_was_behind() {
    let mut journal = Journal::new();
    start(&mut journal, "-400d");
    seal(&journal, "behind");
    set_clock(&journal, "+0");
    seal(&journal, "right");
    journal.stop();
    start(&mut journal, "+0");
    journal.inkwal(["vacuum", "--time", "90d"]).succeeds().says("the clock has moved");
    assert_eq!(journal.messages(), ["behind", "right"]);
}

#[test]
fn after_any_step_events_go_when_their_time_has_really_passed() {
    let mut journal = Journal::new().with("max_age", "1s");
    start(&mut journal, "+0");
    for offset in ["+0", "+40y", "-2y", "+0"] {
        set_clock(&journal, offset);
        seal(&journal, offset);
    }
    wait_until("every event to go", || {
        journal.status().streams.iter().all(|it| it.name != "default")
    });
}

#[test]
fn a_step_forward_expires_no_key_while_it_runs_or_across_restarts() {
    let mut journal = Journal::new();
    let pay = |journal: &Journal, key: &str| {
        let client = Client::connect_to(journal.socket()).unwrap();
        client.append_keyed(key, &[Event::message(key)]).unwrap()
    };
    start(&mut journal, "+0");
    let first = pay(&journal, "invoice");
    set_clock(&journal, "+2d");
    for round in 0..3 {
        pay(&journal, &round.to_string());
        wait_for_warning(&journal, "idempotency keys are kept");
        assert_eq!(pay(&journal, "invoice"), first);
        // The second round leaves only a snapshot to start from.
        if round == 1 {
            journal.inkwal(["rotate"]).succeeds();
            journal.inkwal(["vacuum", "--size", "1"]).succeeds();
        }
        journal.stop();
        start(&mut journal, "+2d");
    }
}

#[test]
fn a_quotas_day_that_began_in_the_future_does_not_swallow_the_later_ones() {
    let mut journal = Journal::new().with("quotas.streams.default.bytes_per_day", 2500);
    for offset in ["+400d", "+0", "+2d", "+4d"] {
        start(&mut journal, offset);
        journal.append(&[Event::message("x".repeat(1000))]);
        journal.stop();
    }
}

#[test]
fn steps_that_are_each_shorter_than_the_lifetime_do_not_add_up_across_a_restart() {
    for (offsets, is_stopped_for_the_last) in [
        (["+0", "+13h", "+26h"], false),
        (["-26h", "-13h", "+0"], false),
        (["+0", "+13h", "+26h"], true),
    ] {
        let mut journal = Journal::new().with("max_age", "24h");
        let pay =
            |journal: &Journal| journal.inkwal(["append", "--id", "pay", "paid"]).succeeds().stdout;
        start(&mut journal, offsets[0]);
        let first = pay(&journal);
        journal.inkwal(["rotate"]).succeeds();
        set_clock(&journal, offsets[1]);
        journal.append(&[Event::message("second")]);
        if is_stopped_for_the_last {
            journal.stop();
            start(&mut journal, offsets[2]);
        }
        set_clock(&journal, offsets[2]);
        journal.append(&[Event::message("third")]);
        journal.stop();
        start(&mut journal, offsets[2]);
        wait_for_warning(&journal, "the events from 1 on are kept");
        assert_eq!(pay(&journal), first);
        assert_eq!(journal.messages(), ["paid", "second", "third"]);
    }
}
