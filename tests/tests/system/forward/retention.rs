//! Retention waits for the forwarder, and what it may not read does not hold it up.

use std::os::unix::process::CommandExt;

use inkwal::{Client, Event, Seq, Vacuum};
use inkwal_tests::{Journal, Run, binary, wait_until};
use nix::sys::signal::Signal;
use serde_json::json;

use super::history::{losses, offered_cursor};
use super::nats::Nats;
use super::{
    append_numbers, assert_same, await_rest, check, metric, once, pair, service, stream_of,
};

/// Puts ten events in a sealed segment.
pub(super) fn seal(journal: &Journal) -> Seq {
    let last = append_numbers(journal, 0..10);
    Client::connect_to(journal.socket()).unwrap().rotate().unwrap();
    last
}

/// Drops as much as is allowed, and gives the lowest sequence number kept.
pub(super) fn vacuum(journal: &Journal, bounds: Vacuum) -> Seq {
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
fn a_forced_vacuum_is_reported_also_when_the_stream_is_new_deleted_purged_or_expired() {
    for fate in ["new", "deleted", "purged", "expired"] {
        let (journal, mut nats) = (Journal::new().started(), Nats::stopped(1));
        let stream = stream_of(&journal);
        if fate == "new" {
            once(&journal, &nats).arg("--timeout=2").exits(69);
            nats.start(0);
        } else {
            nats.start(0);
            append_numbers(&journal, 0..3);
            once(&journal, &nats).succeeds();
        }
        let last_taken = seal(&journal);
        append_numbers(&journal, 10..13);
        vacuum(&journal, Vacuum::new().force());
        match fate {
            "deleted" => _ = nats.api(&format!("STREAM.DELETE.{stream}"), &json!({})),
            "purged" => nats.purge(&stream, &json!({})),
            "expired" => {
                nats.update(
                    &stream,
                    &json!({ "max_age": 200_000_000, "duplicate_window": 100_000_000 }),
                );
                wait_until("the expiry", || nats.info(&stream)["state"]["messages"] == 0);
                nats.update(&stream, &json!({ "max_age": 0 }));
            }
            _ => {}
        }
        let said = service(&journal, &nats).arg("--metrics-file=metrics").exits(66).stderr;
        assert!(metric(&journal, "missing_events") >= Some(10), "{fate}");

        let accept = ["--metrics-file=metrics", "--accept-loss", offered_cursor(&said)];
        once(&journal, &nats).args(accept).succeeds().says("were lost");
        assert_eq!(metric(&journal, "missing_events"), Some(0), "{fate}");
        assert!(metric(&journal, "lost_events_total") >= Some(10), "{fate}");
        assert_eq!(once(&journal, &nats).succeeds().stderr, "", "{fate}");
        assert_same(&journal, &nats);
        let [lost] = &losses(&journal, &nats)[..] else { panic!("{fate}: expected one loss") };
        let (first, last) = lost.split_once('-').unwrap();
        let marked = first.parse::<u64>().unwrap()..=last.parse().unwrap();
        assert!(marked.contains(&(last_taken.0 - 9)) && marked.contains(&last_taken.0), "{lost}");
        assert!(check(&journal, &nats).succeeds().text().contains("lost: events"), "{fate}");
    }
}

#[test]
fn a_deleted_stream_marks_what_the_journal_can_no_longer_send() {
    let (journal, nats) = pair();
    seal(&journal);
    append_numbers(&journal, 10..13);
    once(&journal, &nats).succeeds();
    let first_kept = vacuum(&journal, Vacuum::new().force());
    nats.api(&format!("STREAM.DELETE.{}", stream_of(&journal)), &json!({}));
    once(&journal, &nats).succeeds().says("were lost");
    assert_same(&journal, &nats);
    assert_eq!(losses(&journal, &nats), [format!("1-{}", first_kept.0 - 1)]);
}

#[test]
fn what_retention_dropped_before_the_first_start_or_after_forwarding_is_no_loss() {
    let (journal, nats) = pair();
    seal(&journal);
    append_numbers(&journal, 0..1);
    assert!(vacuum(&journal, Vacuum::new()) > Seq(1));
    let forwarder = service(&journal, &nats).arg("--margin=0").background();
    await_rest(&journal, &nats);
    let last = seal(&journal);
    wait_until("retention", || vacuum(&journal, Vacuum::new()) > last);
    await_rest(&journal, &nats);
    drop(forwarder);
    // Now the segment goes that holds the cursor of the stream's last message.
    Client::connect_to(journal.socket()).unwrap().rotate().unwrap();
    vacuum(&journal, Vacuum::new());
    append_numbers(&journal, 0..1);
    assert_eq!(once(&journal, &nats).succeeds().stderr, "");
    assert_eq!(nats.events(&stream_of(&journal)).len(), 12);
    assert_eq!(losses(&journal, &nats), [""; 0]);
}

#[test]
fn in_a_user_namespace_it_knows_its_own_consumer_and_comes_to_rest() {
    let (journal, nats) = (Journal::new(), Nats::single(""));
    journal.configure("[access]\nread = ['61001']");
    let journal = journal.started();
    journal.command("cp").arg(binary("inkwal-forward")).arg(".").succeeds();
    // Inside, the forwarder has root's uid, and root has a consumer of the same name.
    append_numbers(&journal, 0..3);
    once(&journal, &nats).arg("--subject-prefix=other").succeeds();
    let forward = || {
        let mut command = journal.command("unshare");
        command.uid(61_001).gid(61_001).args(["--map-root-user", "./inkwal-forward", "--once"]);
        command.args(["--url", &nats.urls()]).succeeds();
        (journal.status().last_seq, nats.messages(&stream_of(&journal)).len())
    };
    assert_eq!(forward(), forward());
    let consumers = journal.status().consumers;
    assert!(consumers.iter().any(|own| own.uid == 61_001 && own.lag == 0), "{consumers:?}");
    assert_same(&journal, &nats);
}

#[test]
fn it_warns_when_a_reload_hides_a_stream() {
    let (journal, nats) = (Journal::new(), Nats::single(""));
    journal.configure("[access]\nread = ['61001']");
    let mut journal = journal.started();
    journal.command("cp").arg(binary("inkwal-forward")).arg(".").succeeds();
    let mut command = journal.command(journal.path("inkwal-forward"));
    command.uid(61_001).gid(61_001).args(["--checkpoint-interval=0.2", "--url", &nats.urls()]);
    let forwarder = command.background();
    wait_until("a start", || forwarder.stderr().contains("caught up"));
    assert!(!forwarder.stderr().contains("hide some streams"));
    journal.configure("[access]\nread = ['61001']\n[access.streams.secret]\nread = []");
    journal.signal(Signal::SIGHUP);
    wait_until("the warning", || forwarder.stderr().contains("hide some streams"));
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
