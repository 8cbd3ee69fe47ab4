//! A journal that no longer holds what was forwarded never gets a second history in NATS.

use std::fs;

use inkwal::Event;
use inkwal_tests::{Journal, Run, flip_bit};

use super::nats::Nats;
use super::{append_numbers, await_rest, once, pair, program, service, stream_of, verify};

fn back_up(journal: &mut Journal) {
    journal.stop();
    journal.command("cp").args(["-a", "journal", "backup"]).succeeds();
    journal.start();
}

fn restore(journal: &mut Journal) {
    journal.stop();
    fs::remove_dir_all(journal.dir()).unwrap();
    fs::rename(journal.path("backup"), journal.dir()).unwrap();
}

/// The copy has the key, so the daemon signs whatever follows as its own.
fn roll_back(journal: &mut Journal) {
    restore(journal);
    journal.start();
}

/// The cursor that a forwarder's last words offer for `--accept-loss`.
pub(super) fn offered_cursor(said: &str) -> &str {
    said.rsplit_once("--accept-loss ").unwrap().1.trim()
}

pub(super) fn losses(journal: &Journal, nats: &Nats) -> Vec<String> {
    nats.headers(&stream_of(journal), "Inkwal-Lost")
}

#[test]
fn a_rolled_back_journal_fails_verify_and_stops_the_forwarder() {
    let (mut journal, nats) = pair();
    append_numbers(&journal, 0..5);
    back_up(&mut journal);
    append_numbers(&journal, 5..10);
    once(&journal, &nats).succeeds();
    verify(&journal, &nats).succeeds();
    let forwarded = nats.messages(&stream_of(&journal)).len();
    let last = nats.last(&stream_of(&journal)).unwrap();
    let cursor = last.headers.get("Inkwal-Cursor").unwrap().as_str();

    roll_back(&mut journal);
    // First it is shorter than what was forwarded, then longer.
    for rewritten in [100..102, 102..120] {
        append_numbers(&journal, rewritten);
        verify(&journal, &nats).exits(65);
        service(&journal, &nats).exits(65).says("rolled back");
        once(&journal, &nats).args(["--accept-loss", cursor]).exits(65).says("rolled back");
    }
    assert_eq!(nats.messages(&stream_of(&journal)).len(), forwarded);
}

#[test]
fn a_rollback_under_a_running_forwarder_stops_it() {
    let (mut journal, nats) = pair();
    back_up(&mut journal);
    let forwarder = service(&journal, &nats).background();
    append_numbers(&journal, 0..5);
    await_rest(&journal, &nats);
    let forwarded = nats.events(&stream_of(&journal));
    roll_back(&mut journal);
    append_numbers(&journal, 100..120);
    forwarder.wait().exited(65).says("rolled back");
    assert_eq!(nats.events(&stream_of(&journal)), forwarded);
    verify(&journal, &nats).exits(65);
}

fn drop_after(journal: &mut Journal, seq: inkwal::Seq) {
    journal.stop();
    journal.inkwald("repair").args(["--yes", "--drop-after", &seq.to_string()]).succeeds();
    journal.start();
    journal.append(&[Event::message("after the repair")]);
}

#[test]
fn a_repair_of_forwarded_events_needs_a_persons_word() {
    let (mut journal, nats) = pair();
    let kept = append_numbers(&journal, 0..5);
    append_numbers(&journal, 5..10);
    once(&journal, &nats).succeeds();
    drop_after(&mut journal, kept);
    let said = once(&journal, &nats).exits(65).says("repair").stderr;

    once(&journal, &nats).args(["--accept-loss", offered_cursor(&said)]).succeeds();
    once(&journal, &nats).succeeds();
    let events = nats.events(&stream_of(&journal));
    assert_eq!(events.len(), 11);
    assert!(events[10].contains("after the repair"));
    assert_eq!(losses(&journal, &nats).len(), 1);
}

/// The way that docs/guide/fleet.md gives.
#[test]
fn the_loss_from_a_restored_backup_is_accepted_for_good_with_no_new_event() {
    let (mut journal, nats) = pair();
    append_numbers(&journal, 0..5);
    once(&journal, &nats).succeeds();
    back_up(&mut journal);
    append_numbers(&journal, 5..10);
    once(&journal, &nats).succeeds();
    restore(&mut journal);
    journal.inkwald("repair").args(["--yes", "--restored"]).succeeds();
    journal.start();
    let said = once(&journal, &nats).exits(65).says("repair").stderr;

    once(&journal, &nats).args(["--accept-loss", offered_cursor(&said)]).succeeds();
    once(&journal, &nats).succeeds();
    assert_eq!(losses(&journal, &nats).len(), 1);
    verify(&journal, &nats).succeeds();
}

#[test]
fn a_hole_among_events_that_a_repair_lost_is_reported_and_can_be_accepted() {
    let (mut journal, nats) = pair();
    let kept = append_numbers(&journal, 0..5);
    append_numbers(&journal, 5..10);
    once(&journal, &nats).succeeds();
    drop_after(&mut journal, kept);
    let said = once(&journal, &nats).exits(65).stderr;
    once(&journal, &nats).args(["--accept-loss", offered_cursor(&said)]).succeeds();

    nats.delete(&stream_of(&journal), 8);
    let said = once(&journal, &nats).exits(66).says("1 hole").stderr;
    once(&journal, &nats).args(["--accept-loss", offered_cursor(&said)]).succeeds();
    assert_eq!(once(&journal, &nats).succeeds().stderr, "");
}

#[test]
fn a_repair_of_later_events_is_passed_on_as_a_loss() {
    let (mut journal, nats) = pair();
    append_numbers(&journal, 0..5);
    once(&journal, &nats).succeeds();
    let kept = append_numbers(&journal, 5..6);
    append_numbers(&journal, 6..10);
    drop_after(&mut journal, kept);
    once(&journal, &nats).succeeds().says("were lost");
    assert_eq!(nats.events(&stream_of(&journal)).len(), 7);
    let [lost] = &losses(&journal, &nats)[..] else { panic!("expected one loss") };
    assert!(lost.starts_with(&format!("{}-", kept.0 + 1)), "{lost}");
}

#[test]
fn a_damaged_journal_stops_it() {
    let (journal, nats) = pair();
    journal.append(&[Event::message("a message that rots")]);
    inkwal::Client::connect_to(journal.socket()).unwrap().rotate().unwrap();
    let segment = &journal.segments()[0];
    let at = memchr::memmem::find(&fs::read(segment).unwrap(), b"that rots").unwrap();
    flip_bit(segment, at, 0);
    once(&journal, &nats).exits(65);
    assert_eq!(nats.events(&stream_of(&journal)), [""; 0]);
}

#[test]
fn an_auditor_with_no_daemon_fetches_a_checkpoint() {
    let (journal, nats) = pair();
    let (auditor, other) = (Journal::uninitialised(), Journal::new().started());
    let fetch = |journal: &Journal| program(journal, &nats, &["checkpoint"]);
    fetch(&auditor).exits(66);
    append_numbers(&journal, 0..1);
    once(&journal, &nats).succeeds();
    let note = fetch(&journal).succeeds().stdout;
    assert_eq!(fetch(&auditor).succeeds().stdout, note);

    fetch(&other).exits(66);
    append_numbers(&other, 0..1);
    once(&other, &nats).succeeds();
    fetch(&auditor).exits(2).says("--journal");
    let id = journal.status().journal_id.to_string();
    assert_eq!(fetch(&other).args(["--journal", &id]).succeeds().stdout, note);
}
