//! What a server loses is sent again or reported. What it removes on purpose is neither.

use std::fs;
use std::path::PathBuf;

use inkwal::{Event, Seq, Vacuum};
use inkwal_tests::{Journal, Run, wait_until};
use nix::sys::signal::Signal;
use serde_json::json;

use super::history::{losses, offered_cursor};
use super::nats::{Nats, cut, header};
use super::retention::{seal, vacuum};
use super::{
    append_numbers, assert_all, assert_same, await_rest, check, metric, once, pair, service,
    stream_of, verify,
};

/// Forwards 300 events, and crashes the server so that its second file loses its end. Also returns
/// that file.
fn crashed(kept_bytes: fn(u64) -> u64) -> (Journal, Nats, PathBuf) {
    let (journal, mut nats) = pair();
    let stream = stream_of(&journal);
    nats.create_with_small_files(&stream);
    append_numbers(&journal, 0..300);
    once(&journal, &nats).succeeds();
    nats.stop(0, Signal::SIGKILL);
    let files = nats.files(&stream);
    assert!(files.len() > 2);
    cut(&files[1], kept_bytes);
    (journal, nats, files[1].clone())
}

/// The same with the server running again, and how many events it has lost.
fn with_a_hole(kept_bytes: fn(u64) -> u64) -> (Journal, Nats, usize) {
    let (journal, mut nats, _) = crashed(kept_bytes);
    nats.start(0);
    let lost = 300 - nats.events(&stream_of(&journal)).len();
    assert_ne!(lost, 0);
    (journal, nats, lost)
}

#[test]
fn a_lost_tail_is_sent_again_in_order_though_the_server_keeps_its_numbers() {
    let (journal, mut nats) = pair();
    let stream = stream_of(&journal);
    let forwarder = service(&journal, &nats).background();
    append_numbers(&journal, 0..100);
    // The second time nothing is left. A clean stop saves the last sequence number.
    for kept_bytes in [|bytes| bytes / 2, |_| 20] {
        wait_until("the events", || nats.events(&stream).len() == 100);
        await_rest(&journal, &nats);
        nats.stop(0, Signal::SIGINT);
        let before = forwarder.stderr().matches("caught up").count();
        nats.files(&stream).iter().for_each(|file| cut(file, kept_bytes));
        nats.start(0);
        wait_until("a new look", || forwarder.stderr().matches("caught up").count() > before);
        assert_same(&journal, &nats);
    }
    drop(forwarder);
    assert_eq!(once(&journal, &nats).succeeds().stderr, "");
    check(&journal, &nats).succeeds();
}

#[test]
fn a_tail_that_goes_with_no_reconnect_is_noticed_before_the_next_publish() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    append_numbers(&journal, 0..5);
    once(&journal, &nats).succeeds();
    let forwarder = service(&journal, &nats).background();
    wait_until("a start", || forwarder.stderr().contains("caught up"));
    (4..=6).for_each(|sequence| nats.delete(&stream, sequence));
    // The forwarder looks again only after a pause of a second.
    std::thread::sleep(std::time::Duration::from_millis(1500));
    append_numbers(&journal, 5..6);
    wait_until("the events", || nats.events(&stream).len() == 6);
    assert_same(&journal, &nats);
}

#[test]
fn a_tail_that_ends_inside_an_event_goes_on_there_and_leaves_no_hole_to_report() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    journal.append(&[Event::message("x".repeat(3500))]);
    once(&journal, &nats).arg("--part-size=1KiB").succeeds();
    (3..=5).for_each(|sequence| nats.delete(&stream, sequence));
    assert_eq!(once(&journal, &nats).succeeds().stderr, "");
    assert_same(&journal, &nats);
    assert_eq!(nats.headers(&stream, "Inkwal-Offset"), ["0", "1024", "2048"]);
}

#[test]
fn what_a_crash_takes_from_a_purged_stream_is_sent_again() {
    let (journal, mut nats) = pair();
    let (stream, store, copy) = (stream_of(&journal), nats.store(0), journal.path("store"));
    append_numbers(&journal, 0..5);
    once(&journal, &nats).succeeds();
    nats.purge(&stream, &json!({}));
    nats.stop(0, Signal::SIGINT);
    journal.command("cp").arg("-a").arg(&store).arg(&copy).succeeds();
    nats.start(0);
    append_numbers(&journal, 5..8);
    once(&journal, &nats).succeeds();

    nats.stop(0, Signal::SIGKILL);
    fs::remove_dir_all(&store).unwrap();
    journal.command("mv").arg(&copy).arg(&store).succeeds();
    nats.start(0);
    once(&journal, &nats).succeeds();
    assert_eq!(nats.events(&stream), journal.inkwal(["-o", "json", "-n", "3"]).succeeds().lines());
}

#[test]
fn a_hole_is_reported_and_marked_until_it_is_refilled() {
    for kept_bytes in [|bytes| bytes / 2, |_| 0] {
        let (journal, nats, lost) = with_a_hole(kept_bytes);
        let stream = stream_of(&journal);
        append_numbers(&journal, 300..301);
        for _ in 0..2 {
            once(&journal, &nats)
                .exits(66)
                .says(&format!("missing {lost} events"))
                .says("--refill");
        }
        assert_eq!(nats.events(&stream).len(), 301 - lost);
        assert!(nats.last(&stream).unwrap().headers.get("Inkwal-Missing").is_some());
        check(&journal, &nats).exits(66);

        once(&journal, &nats).arg("--refill").succeeds().says(&format!("with {lost} events"));
        assert_eq!(once(&journal, &nats).arg("--refill").succeeds().stderr, "");
        assert_all(&journal, &nats);
        assert_eq!(nats.headers(&stream, "Inkwal-Refill").len(), lost);
        let last = nats.last(&stream).unwrap().headers;
        assert!(last.get("Inkwal-Missing").is_none() && last.get("Inkwal-Settled").is_some());
        assert_eq!(journal.status().consumers.len(), 1);
        check(&journal, &nats).succeeds();
        verify(&journal, &nats).succeeds();
    }
}

/// Server 2.9 then says that the stream starts after that file.
#[test]
fn a_file_that_is_lost_with_its_index_is_not_taken_for_a_purge() {
    let (journal, mut nats, file) = crashed(|_| 0);
    // Server 2.10 has no such index.
    let _ = fs::remove_file(file.with_extension("idx"));
    nats.start(0);
    once(&journal, &nats).exits(66).says("--refill");
    check(&journal, &nats).exits(66);
    once(&journal, &nats).arg("--refill").succeeds();
    assert_eq!(once(&journal, &nats).arg("--refill").succeeds().stderr, "");
    assert_all(&journal, &nats);
    check(&journal, &nats).succeeds();
}

#[test]
fn a_crash_that_takes_all_of_a_subject_is_not_taken_for_a_purge() {
    let (journal, mut nats) = pair();
    let stream = stream_of(&journal);
    nats.create_with_small_files(&stream);
    append_numbers(&journal, 0..3);
    once(&journal, &nats).succeeds();
    let kept_bytes = fs::metadata(&nats.files(&stream)[0]).unwrap().len() + 100;
    journal.append(&vec![Event::message("x").in_stream("payments"); 20]);
    once(&journal, &nats).succeeds();
    // This event is too large for the first file.
    journal.append(&[Event::message("x".repeat(40_000))]);
    once(&journal, &nats).succeeds();
    nats.stop(0, Signal::SIGKILL);
    cut(&nats.files(&stream)[0], |_| kept_bytes);
    nats.start(0);

    check(&journal, &nats).exits(66);
    once(&journal, &nats).exits(66).says("missing 20 events");
    once(&journal, &nats).arg("--refill").succeeds();
    assert_all(&journal, &nats);
    assert!(!check(&journal, &nats).succeeds().text().contains("removed: "));
}

#[test]
fn a_service_goes_on_past_a_hole_and_keeps_its_events_from_retention() {
    let (journal, nats, lost) = with_a_hole(|bytes| bytes / 2);
    let flags = ["--margin=0", "--metrics-file=metrics"];
    let forwarder = service(&journal, &nats).args(flags).background();
    wait_until("the report", || forwarder.stderr().contains("--refill"));
    seal(&journal);
    wait_until("later events", || nats.events(&stream_of(&journal)).len() == 310 - lost);
    await_rest(&journal, &nats);
    assert!(!forwarder.stderr().contains("caught up"));
    assert_eq!(metric(&journal, "missing_events"), Some(lost as u64));
    assert_eq!(journal.status().consumers[1].name, "forward:hole");
    assert_eq!(vacuum(&journal, Vacuum::new()), Seq(1));

    // A second forwarder can do the refill.
    once(&journal, &nats).arg("--refill").succeeds();
    append_numbers(&journal, 0..1);
    wait_until("the service to notice", || forwarder.stderr().contains("caught up"));
    assert_all(&journal, &nats);
}

#[test]
fn a_hole_can_be_accepted_as_a_loss() {
    let (journal, nats, lost) = with_a_hole(|bytes| bytes / 2);
    let said = once(&journal, &nats).exits(66).stderr;
    let accept = ["--accept-loss", offered_cursor(&said)];
    once(&journal, &nats).args(accept).succeeds().says("were lost");
    assert_eq!(once(&journal, &nats).arg("--refill").succeeds().stderr, "");
    assert_eq!(nats.events(&stream_of(&journal)).len(), 300 - lost);
    assert_eq!(losses(&journal, &nats).len(), 1);
    check(&journal, &nats).succeeds();

    // The flag does not hold for another hole.
    nats.delete(&stream_of(&journal), 3);
    once(&journal, &nats).args(accept).exits(66).says("missing 1 event");
}

#[test]
fn a_refill_marks_as_lost_what_the_journal_has_dropped() {
    let (journal, nats) = pair();
    let last_dropped = seal(&journal);
    append_numbers(&journal, 10..20);
    once(&journal, &nats).succeeds();
    (9..=12).for_each(|sequence| nats.delete(&stream_of(&journal), sequence));
    vacuum(&journal, Vacuum::new().force());
    once(&journal, &nats).exits(66).says("The journal has dropped");
    once(&journal, &nats).arg("--refill").succeeds().says("with 2 events");
    assert_eq!(losses(&journal, &nats), [format!("{}-{last_dropped}", last_dropped.0 - 1)]);
    check(&journal, &nats).succeeds();
}

#[test]
fn a_refill_goes_on_where_it_stopped_and_a_lost_one_is_made_again() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    append_numbers(&journal, 0..10);
    once(&journal, &nats).succeeds();
    (3..=8).for_each(|sequence| nats.delete(&stream, sequence));
    nats.update(&stream, &json!({ "max_msgs": 8, "discard": "new" }));
    let full = once(&journal, &nats).arg("--refill").background();
    wait_until("the refusal", || full.stderr().contains("maximum messages"));
    drop(full);
    assert!(header(nats.messages(&stream).last().unwrap(), "Inkwal-Refill").is_some());
    nats.update(&stream, &json!({ "max_msgs": -1 }));
    once(&journal, &nats).arg("--refill").succeeds().says("with 3 events");
    assert_all(&journal, &nats);

    nats.delete(&stream, 13);
    once(&journal, &nats).exits(66);
    check(&journal, &nats).exits(66);
    once(&journal, &nats).arg("--refill").succeeds();
    check(&journal, &nats).succeeds();
}

#[test]
fn an_interrupted_refill_does_not_skip_an_earlier_hole_that_came_since() {
    let (journal, nats) = pair();
    let stream = stream_of(&journal);
    append_numbers(&journal, 0..20);
    once(&journal, &nats).succeeds();
    (10..=15).for_each(|sequence| nats.delete(&stream, sequence));
    nats.update(&stream, &json!({ "max_msgs": 18, "discard": "new" }));
    once(&journal, &nats).args(["--refill", "--timeout=5"]).exits(69).says("maximum messages");
    nats.update(&stream, &json!({ "max_msgs": -1 }));
    (3..=5).for_each(|sequence| nats.delete(&stream, sequence));
    once(&journal, &nats).arg("--refill").succeeds().says("with 9 events");
    check(&journal, &nats).succeeds();
}

#[test]
fn what_limits_and_purges_remove_is_no_loss_and_is_not_sent_again() {
    for (limit, purge, left) in [
        (json!({ "max_msgs": 9 }), None, 7),
        (json!({ "max_msgs_per_subject": 3 }), None, 7),
        (json!({}), Some(json!({ "seq": 12 })), 11),
        (json!({}), Some(json!({ "keep": 3 })), 3),
        (json!({}), Some(json!({ "filter": "b" })), 12),
    ] {
        let (journal, nats) = pair();
        let stream = stream_of(&journal);
        nats.create(&stream, limit.clone());
        journal.append(&[Event::message("rare").in_stream("c")]);
        journal.append(
            &[["a", "b"]; 10]
                .concat()
                .iter()
                .map(|name| Event::message("x").in_stream(name))
                .collect::<Vec<_>>(),
        );
        once(&journal, &nats).succeeds();
        if let Some(mut purge) = purge.clone() {
            if let Some(filter) = purge.get_mut("filter") {
                *filter = format!("inkwal.{}.b", journal.status().journal_id).into();
            }
            nats.purge(&stream, &purge);
        }
        journal.append(&[Event::message("later").in_stream("a")]);
        once(&journal, &nats).arg("--refill").succeeds();
        assert_eq!(once(&journal, &nats).succeeds().stderr, "");
        assert_eq!(nats.events(&stream).len(), left, "{limit} {purge:?}");
        assert!(
            check(&journal, &nats).succeeds().text().contains("removed: "),
            "{limit} {purge:?}"
        );
    }
}
