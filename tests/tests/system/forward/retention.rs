//! Retention waits for the forwarder, and what it may not read does not hold it up.

use std::os::unix::process::CommandExt;

use inkwal::{Client, Event, Seq, Vacuum};
use inkwal_tests::{Journal, Run, binary, wait_until};
use serde_json::json;

use super::history::{losses, offered_cursor};
use super::nats::Nats;
use super::{append_numbers, assert_same, await_rest, once, pair, service, stream_of};

/// Puts ten events in a sealed segment.
fn seal(journal: &Journal) -> Seq {
    let last = append_numbers(journal, 0..10);
    Client::connect_to(journal.socket()).unwrap().rotate().unwrap();
    last
}

/// Drops as much as is allowed, and gives the lowest sequence number kept.
fn vacuum(journal: &Journal, bounds: Vacuum) -> Seq {
    let bounds = bounds.before(Seq(u64::MAX));
    Client::connect_to(journal.socket()).unwrap().vacuum(bounds).unwrap().first_seq
}

#[test]
fn retention_waits_through_an_outage_and_then_for_the_margin() {
    let (journal, mut nats) = (Journal::new().started(), Nats::stopped(1));
    let forwarder = service(&journal, &nats).background();
    wait_until("a first attempt", || forwarder.stderr().contains("cannot connect to NATS"));
    let first_end = seal(&journal);
    seal(&journal);
    assert_eq!(journal.status().consumers[0].lag, 20);
    assert_eq!(vacuum(&journal, Vacuum::new()), Seq(1));

    nats.start(0);
    await_rest(&journal, &nats);
    assert_eq!(vacuum(&journal, Vacuum::new()), Seq(1));
    assert_same(&journal, &nats);

    drop(forwarder);
    let _forwarder = service(&journal, &nats).arg("--margin=1").background();
    append_numbers(&journal, 0..1);
    wait_until("the margin to pass", || vacuum(&journal, Vacuum::new()) > first_end);
    append_numbers(&journal, 1..2);
    wait_until("the next event", || nats.events(&stream_of(&journal)).len() == 22);
}

#[test]
fn events_that_a_forced_vacuum_took_are_skipped_only_on_a_persons_word() {
    let (journal, nats) = pair();
    seal(&journal);
    once(&journal, &nats).succeeds();
    let first_unsent = journal.status().last_seq.0 + 1;
    seal(&journal);
    append_numbers(&journal, 10..13);
    let first_kept = vacuum(&journal, Vacuum::new().force());
    let said = once(&journal, &nats).exits(66).says("retention").stderr;

    once(&journal, &nats).args(["--accept-loss", offered_cursor(&said)]).succeeds();
    assert_eq!(nats.events(&stream_of(&journal)).len(), 13);
    assert_eq!(losses(&journal, &nats), [format!("{first_unsent}-{}", first_kept.0 - 1)]);
}

#[test]
fn a_stream_that_it_may_not_read_is_left_out_but_gets_checkpoints() {
    let (journal, nats) = (Journal::new(), Nats::single(""));
    journal.configure("[access]\nread = ['61001']\n[access.streams.secret]\nread = []");
    let journal = journal.started();
    // The build folder may be closed to other users.
    journal.command("cp").arg(binary("inkwal-forward")).arg(".").succeeds();
    let forward = || {
        let mut command = journal.command(journal.path("inkwal-forward"));
        command.uid(61_001).gid(61_001).args(["--once", "--url", &nats.urls()]);
        command
    };
    let secret = Event::message("hidden").in_stream("secret");
    journal.append(&[Event::message("shown"), secret.clone()]);
    forward().succeeds().says("hide some streams");
    journal.append(std::slice::from_ref(&secret));
    forward().succeeds();
    forward().succeeds();

    // This time the position is saved, but the checkpoint that follows is refused.
    let stream = stream_of(&journal);
    nats.update(&stream, &json!({ "max_msgs": 3, "discard": "new" }));
    journal.append(&[secret]);
    let refused = forward().background();
    wait_until("the refusal", || refused.stderr().contains("maximum messages"));
    drop(refused);
    nats.update(&stream, &json!({ "max_msgs": -1 }));
    forward().succeeds();
    forward().succeeds();

    let messages = nats.messages(&stream);
    let tokens: Vec<_> =
        messages.iter().filter_map(|each| each.subject.rsplit('.').next()).collect();
    assert_eq!(tokens, ["default", "_checkpoint", "_checkpoint", "_checkpoint"]);
    assert_eq!(journal.status().consumers[0].lag, 0);
}
