//! A forger against `inkwald verify`: first without the journal's identity, and then with it.

use std::fs;

use inkwal_proto::{Event, Gap, JOURNAL_STREAM, Seq, Value, put_field};
use inkwal_tests::{Forgery, HeadTrick, Journal, Run, flip_bit, overwrite};
use inkwal_wal::raw::{HEAD_SLOT_BYTES, Head, Origin, SegmentId};

const TRICKS: [HeadTrick; 4] =
    [HeadTrick::Untouched, HeadTrick::OldSignature, HeadTrick::NoSignature, HeadTrick::Signed];

type Edit = fn(&mut Forgery);

/// Each leaves a log that is flawless but for its signature.
const EDITS: [(&str, Edit); 12] = [
    ("text", |log| change_event(log, |_| Event::message("event X"))),
    ("stream", |log| change_event(log, |event| event.in_stream("another"))),
    ("time", |log| log.find("event 9").0.header.time_us -= 1),
    ("boot", |log| log.find("event 9").0.header.boot.0[0] ^= 1),
    ("sender", |log| {
        let (commit, at) = log.find("event 9");
        commit.events[at].sender.clear();
        put_field(&mut commit.events[at].sender, "_UID", Value::Text("4242"));
    }),
    ("dropped event", |log| drop(log.find("event 9").0.events.remove(0))),
    ("inserted event", |log| log.find("event 9").0.events.extend_from_within(..1)),
    ("swapped events", |log| log.find("event 9").0.events.swap(0, 1)),
    ("dropped segment", |log| drop(log.segments.remove(1))),
    ("dropped last segment", |log| drop(log.segments.pop())),
    ("swapped segments", |log| log.segments.swap(1, 2)),
    ("inserted segment", |log| {
        let mut twin = log.segments[1].clone();
        twin.rename(SegmentId(0));
        log.segments.insert(2, twin);
    }),
];

fn change_event(log: &mut Forgery, change: fn(Event) -> Event) {
    let (commit, at) = log.find("event 9");
    commit.events[at].event = change(commit.events[at].event.clone());
}

/// A stopped journal, with a checkpoint of all of it named "end".
fn victim() -> Journal {
    let mut journal = Journal::of_four_segments();
    journal.save_checkpoint("end");
    journal.stop();
    journal
}

fn victim_taken_apart() -> (Journal, Forgery) {
    let journal = victim();
    let log = Forgery::of(&journal);
    (journal, log)
}

/// Demands exit 65 under `--key`, whatever the forger does about the head. No identity is in reach
/// of the verifier, so the tags play no part.
#[track_caller]
fn assert_caught(journal: &Journal, log: &Forgery, what: &str) {
    let (copy, identity) = (journal.path("copy"), journal.false_identity());
    for trick in TRICKS {
        eprintln!("{what}, {trick:?}");
        log.write(&copy, &identity, trick);
        assert_eq!(journal.audit(&copy, &[]).exits(65).text(), "", "it claimed to prove something");
    }
}

fn record(kind: &str, log: &Forgery, segment: usize) -> Event {
    let start = &log.segments[segment].header.start;
    let event = Event::message("nothing to see").in_stream(JOURNAL_STREAM).field("KIND", kind);
    event.field("FIRST_KEPT", start.next_seq).field("CHAIN_HASH", start.hash)
}

#[test]
fn the_forger_can_rebuild_a_log_so_that_it_passes() {
    let (journal, copy) = (victim(), "copy");
    Forgery::of(&journal).write(
        &journal.path(copy),
        &journal.false_identity(),
        HeadTrick::Untouched,
    );
    journal.audit(&journal.path(copy), &["end"]).succeeds();
}

#[test]
fn without_the_identity_no_change_passes_under_the_key() {
    let journal = victim();
    for (what, edit) in EDITS {
        let mut log = Forgery::of(&journal);
        edit(&mut log);
        assert_caught(&journal, &log, what);
    }
}

#[test]
fn with_the_identity_each_change_passes_under_the_key_but_not_against_a_checkpoint() {
    let journal = victim();
    let copy = journal.path("copy");
    for (what, edit) in EDITS {
        eprintln!("{what}");
        let mut log = Forgery::of(&journal);
        edit(&mut log);
        log.write(&copy, &journal.identity(), HeadTrick::Signed);
        assert!(journal.audit(&copy, &[]).succeeds().text().contains("not ruled out: that the"));
        journal.audit(&copy, &["end"]).exits(65).says("checkpoint end: the log");
    }
}

#[test]
fn another_journals_segment_is_caught_as_it_is_and_when_made_to_fit() {
    let (journal, other) = (victim(), victim());
    let mut log = Forgery::of(&journal);
    log.segments[1] = Forgery::of(&other).segments.remove(1);
    assert_caught(&journal, &log, "a foreign segment");

    fs::copy(&other.segments()[1], &journal.segments()[1]).unwrap();
    journal.audit(&journal.copy_log("plain"), &[]).exits(65).says("another segment");
    journal.audit(other.dir(), &[]).exits(65).says("signed with another key");
}

#[test]
fn stripped_signatures_are_caught() {
    let journal = victim();
    let copy = journal.path("copy");
    Forgery::of(&journal).write(&copy, &journal.false_identity(), HeadTrick::NoSignature);
    journal.audit(&copy, &[]).exits(65).says("no valid signature");
    fs::write(copy.join("wal/head"), "").unwrap();
    journal.audit(&copy, &[]).exits(65);
    fs::remove_file(copy.join("wal/head")).unwrap();
    journal.audit(&copy, &[]).exits(65).says("missing");

    Forgery::of(&journal).write(journal.dir(), &journal.identity(), HeadTrick::NoSignature);
    assert!(journal.refuses_to_start(65).contains("not signed"));
}

#[test]
fn a_theft_of_the_oldest_segment_cannot_pass_for_retention() {
    let journal = victim();
    let mut log = Forgery::of(&journal);
    log.segments.remove(0);
    assert_caught(&journal, &log, "no record");
    log.append(record("retention", &log, 0));
    assert_caught(&journal, &log, "a false record");

    // Only the signature was wanting.
    log.write(&journal.path("copy"), &journal.identity(), HeadTrick::Signed);
    let audit = journal.audit(&journal.path("copy"), &[]).succeeds();
    assert!(audit.text().contains("retention: all before event 7"), "{}", audit.text());
}

#[test]
fn a_signed_record_cannot_talk_a_loss_away() {
    let (journal, mut log) = victim_taken_apart();
    log.segments.remove(0);
    log.append(record("repair", &log, 0));
    log.write(&journal.path("copy"), &journal.identity(), HeadTrick::Signed);
    let text = journal.audit(&journal.path("copy"), &["end"]).succeeds().text().to_owned();
    assert!(text.contains("repair: all before event 7 is gone"), "{text}");
    assert!(!text.contains("nothing to see"), "{text}");
}

#[test]
fn a_loss_cannot_be_made_up_at_the_start_of_the_log() {
    let (journal, mut log) = victim_taken_apart();
    log.segments[0].listed.lost = Some(Gap::new(Seq(1), Seq(6)));
    assert_caught(&journal, &log, "a loss in a whole log");

    let mut journal = Journal::of_four_segments();
    journal.inkwal(["vacuum", "--before", "7"]).succeeds();
    journal.stop();
    let mut log = Forgery::of(&journal);
    log.segments[0].listed.lost = Some(Gap::new(Seq(1), Seq(6)));
    assert_caught(&journal, &log, "retention passed off as a loss");
}

#[test]
fn numbers_skipped_past_the_head_mark_are_named() {
    let (journal, mut log) = victim_taken_apart();
    let mut empty = log.segments[3].clone();
    empty.commits.clear();
    empty.rename(SegmentId(99));
    (empty.listed.origin, empty.header.start.next_seq) = (Origin::Cut, Seq(1000));
    log.segments.push(empty);
    log.write(&journal.path("copy"), &journal.false_identity(), HeadTrick::Untouched);
    journal.audit(&journal.path("copy"), &["end"]).exits(1).says("25 to 999 are skipped");
}

#[test]
fn a_theft_of_a_middle_segment_cannot_pass_for_a_repair() {
    let journal = victim();
    let mut log = Forgery::of(&journal);
    let previous = log.segments.remove(1).header.start.hash;
    log.segments[1].listed.origin = Origin::Repair;
    assert_caught(&journal, &log, "no record");
    log.append(record("repair", &log, 1).field("PREVIOUS_HASH", previous));
    assert_caught(&journal, &log, "a false record");

    // Even with the identity, an earlier checkpoint shows that it came later.
    log.write(&journal.path("copy"), &journal.identity(), HeadTrick::Signed);
    journal.audit(&journal.path("copy"), &[]).succeeds();
    journal.audit(&journal.path("copy"), &["end"]).exits(65).says("a repair has lost");
}

#[test]
fn a_real_repair_gives_no_cover_for_what_lies_before_it() {
    let journal = victim();
    fs::remove_file(&journal.segments()[2]).unwrap();
    journal.inkwald("repair").arg("--yes").succeeds();
    let repaired = Forgery::of(&journal);
    repaired.write(&journal.path("copy"), &journal.false_identity(), HeadTrick::Untouched);
    journal.audit(&journal.path("copy"), &[]).succeeds();

    let mut log = repaired.clone();
    change_event(&mut log, |_| Event::message("event X"));
    assert_caught(&journal, &log, "a change before the break");
    let mut log = repaired.clone();
    log.segments.drain(..2);
    assert_caught(&journal, &log, "a theft of all before the break");
    let mut log = repaired;
    log.segments.iter_mut().for_each(|segment| segment.listed.lost = None);
    assert_caught(&journal, &log, "a manifest that hides the loss from readers");
}

#[test]
fn commits_added_past_the_head_mark_are_named_and_stop_the_daemon() {
    let journal = victim();
    let mut log = Forgery::of(&journal);
    log.append(Event::message("event 25"));
    log.write(&journal.path("copy"), &journal.false_identity(), HeadTrick::Untouched);
    let audit = journal.audit(&journal.path("copy"), &[]).exits(1).says("events 25 to 25");
    assert!(audit.text().contains("signed: events 1 to 24"), "{}", audit.text());

    // Only the new commit is the forger's: all before it keeps its tags.
    let segment = journal.segments().pop().unwrap();
    let name = segment.file_name().unwrap();
    let end = fs::metadata(&segment).unwrap().len() as usize;
    overwrite(&segment, end, &fs::read(journal.path("copy/wal").join(name)).unwrap()[end..]);
    assert!(journal.refuses_to_start(65).contains("not made by this journal"));
    journal.inkwald("verify").exits(65).says("not made by this journal");
}

#[test]
fn falling_back_on_the_older_head_slot_does_not_pass() {
    let mut journal = Journal::of_four_segments();
    journal.save_checkpoint("older");
    let kept = journal.append_located(&[Event::message("event 25")]);
    journal.save_checkpoint("newer");
    journal.kill();
    let head = journal.dir().join("wal/head");
    let bytes = fs::read(&head).unwrap();
    let newer = Head::decode(&head, &bytes, None).unwrap();
    assert_eq!(newer.mark.next_seq, Seq(26));
    let (newer, older) =
        (newer.slot_offset() as usize, HEAD_SLOT_BYTES - newer.slot_offset() as usize);
    let segment = fs::File::options().write(true).open(&kept.segment).unwrap();
    segment.set_len(kept.range.start as u64).unwrap();
    journal.audit(journal.dir(), &[]).exits(65).says("ends before the head mark");

    flip_bit(&head, newer + 100, 0);
    journal.audit(journal.dir(), &[]).exits(1).says("one slot of the head is unreadable");
    journal.audit(journal.dir(), &["newer"]).exits(65).says("the log ends before it");
    overwrite(&head, newer, &bytes[older..][..HEAD_SLOT_BYTES]);
    journal.audit(journal.dir(), &[]).exits(65).says("one slot replaced");
}

#[test]
fn an_older_copy_fails_against_a_checkpoint_and_so_does_a_new_tail_on_it() {
    let mut journal = victim();
    let older = journal.copy_log("older");
    journal.start();
    journal.append_numbered(25..29, 1);
    journal.save_checkpoint("later");
    journal.stop();

    journal.put_back(&older);
    journal.audit(journal.dir(), &["end"]).succeeds();
    journal.audit(journal.dir(), &["end", "later"]).exits(65).says("an older copy");
    journal.start();
    journal.append_numbered(25..35, 1);
    journal.audit(journal.dir(), &["later"]).exits(65).says("rewritten");
    journal.inkwal(["prove", "--seq=1", "--checkpoint=later"]).exits(66).says("another history");
}

#[test]
fn a_cut_by_repair_fails_against_the_checkpoints_above_it() {
    let mut journal = victim();
    journal.start();
    journal.append_numbered(25..29, 1);
    journal.save_checkpoint("later");
    journal.stop();
    journal.inkwald("repair").args(["--drop-after", "26", "--yes"]).succeeds();
    journal.start();
    journal.append_numbered(25..35, 1);
    journal.save_checkpoint("anew");

    let audit = journal.audit(journal.dir(), &["end", "anew"]).succeeds();
    assert!(audit.text().contains("repair: "), "{}", audit.text());
    journal.audit(journal.dir(), &["later"]).exits(65).says("a repair has lost or cut");
    let origin =
        |name| fs::read_to_string(journal.path(name)).unwrap().lines().next().map(String::from);
    assert_ne!(origin("later"), origin("anew"), "two checkpoints contradict each other");
}

#[test]
fn a_plain_read_never_skips_a_segment_that_was_stolen_beside_a_repair_or_a_claimed_cut() {
    let assert_refused = |journal: &Journal, log: &Forgery| {
        log.write_with_crcs_only(&journal.path("copy"), journal);
        journal.inkwal(["-D", "copy"]).exits(65).says("no record accounts");
    };
    let journal = victim();
    fs::remove_file(&journal.segments()[2]).unwrap();
    journal.inkwald("repair").arg("--yes").succeeds();
    let mut log = Forgery::of(&journal);
    log.segments.remove(1);
    assert_refused(&journal, &log);

    let mut journal = Journal::of_four_segments();
    journal.inkwal(["rotate"]).succeeds();
    journal.stop();
    let mut log = Forgery::of(&journal);
    log.segments.remove(3);
    log.segments[3].listed.origin = Origin::Cut;
    assert_refused(&journal, &log);
}

#[test]
fn a_fifo_among_the_files_hangs_no_reader() {
    let journal = victim();
    fs::create_dir_all(journal.dir().join("index")).unwrap();
    let index = journal.dir().join("index/00000000000000000001-0000000001.idx");
    let _ = fs::remove_file(&index);
    journal.command("mkfifo").arg(index).succeeds();
    journal.audit(journal.dir(), &[]).succeeds();
    assert_eq!(journal.inkwal(["-o", "cat", "-D", "journal"]).succeeds().lines().len(), 24);

    let segment = journal.segments().remove(0);
    fs::remove_file(&segment).unwrap();
    journal.command("mkfifo").arg(segment).succeeds();
    assert!(!journal.audit(journal.dir(), &[]).finish().status.success());
}
