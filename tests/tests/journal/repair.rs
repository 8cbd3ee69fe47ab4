//! `inkwald repair` on real files. The simulator crashes it at every step, over random damage.

use std::fs;
use std::ops::RangeInclusive;
use std::path::Path;
use std::process::Command;

use inkwal_proto::wire::Append;
use inkwal_proto::{Event, JOURNAL_STREAM, Query};
use inkwal_tests::{Journal, Run, SECTOR_BYTES, batch, fingerprint, flip_bit, overwrite, request};

fn message(number: u64) -> String {
    format!("event {number};")
}

fn append(journal: &Journal, numbers: RangeInclusive<u64>) {
    for number in numbers {
        journal.append(&[Event::message(message(number))]);
    }
}

/// A stopped journal with the events 1 to 9, three to a segment.
fn nine_events() -> Journal {
    let mut journal = Journal::new().started();
    for first in [1, 4, 7] {
        journal.inkwal(["rotate"]).succeeds();
        append(&journal, first..=first + 2);
    }
    journal.stop();
    journal
}

fn spoil(journal: &Journal, number: u64) {
    let found = journal.locate(&message(number));
    flip_bit(&found.segment, found.range.start, 0);
}

fn repair(journal: &Journal, flags: &[&str]) -> Command {
    let mut command = journal.inkwald("repair");
    command.args(flags);
    command
}

/// The first and last lost number of each of the repairs' records that names a loss.
fn recorded_losses(journal: &Journal) -> Vec<(u64, u64)> {
    let records = journal.inkwal(["-s", JOURNAL_STREAM, "KIND=repair", "-o", "json"]).succeeds();
    assert!(!records.lines().is_empty(), "the repair is not recorded");
    let mut losses = Vec::from_iter(records.json_lines().iter().filter_map(|record| {
        let number = |name: &str| record[name].as_str()?.parse().ok();
        number("FIRST_LOST").zip(number("LAST_LOST"))
    }));
    losses.sort();
    losses.dedup();
    losses
}

/// Repairs, and demands a journal that verifies, starts, and holds these events. Returns the
/// recorded losses, and the next event's number.
#[track_caller]
fn repaired(
    journal: &mut Journal,
    flags: &[&str],
    kept: impl IntoIterator<Item = u64>,
) -> (Vec<(u64, u64)>, u64) {
    repair(journal, flags).arg("--yes").succeeds();
    assert!(repair(journal, &[]).succeeds().text().starts_with("Nothing to repair"));
    let verified = journal.inkwald("verify").succeeds();
    assert!(verified.text().contains("repair"), "{}", verified.text());
    journal.start();

    let (read, losses) =
        (journal.inkwal(["-o", "cat"]).background().wait(), recorded_losses(journal));
    assert_eq!(read.lines(), Vec::from_iter(kept.into_iter().map(message)));
    assert_eq!(read.stderr.is_empty(), losses.is_empty(), "{}", read.stderr);
    for (first, last) in &losses {
        for said in [&read.stderr, verified.text()] {
            let is_named = [first, last].iter().all(|number| said.contains(&number.to_string()));
            assert!(is_named, "the loss of {first} to {last} is not in: {said}");
        }
    }
    let next = journal.append(&[Event::new().in_stream("probe")]).seq().0;
    assert!(losses.iter().all(|(_, last)| next > *last));
    (losses, next)
}

fn is_quarantined(journal: &Journal, text: &str) -> bool {
    let files = fs::read_dir(journal.dir().join("quarantine")).unwrap();
    files
        .map(|file| fs::read(file.unwrap().path()).unwrap())
        .any(|bytes| memchr::memmem::find(&bytes, text.as_bytes()).is_some())
}

fn copy_folder(from: &Path, to: &Path) {
    let _ = fs::remove_dir_all(to);
    Command::new("cp").arg("-r").args([from, to]).succeeds();
}

fn origin(journal: &Journal) -> String {
    journal.inkwal(["checkpoint"]).succeeds().lines().remove(0)
}

#[test]
fn a_healthy_journal_needs_nothing_and_neither_does_a_torn_one() {
    let mut journal = nine_events();
    for is_torn in [false, true] {
        if is_torn {
            let last = journal.segments().pop().unwrap();
            overwrite(&last, fs::read(&last).unwrap().len(), b"torn");
        }
        let before = fingerprint(journal.dir());
        for flags in [&["--yes"][..], &["--yes", "--drop-after", "9"]] {
            assert!(repair(&journal, flags).succeeds().text().starts_with("Nothing to repair"));
        }
        assert_eq!(fingerprint(journal.dir()), before);
    }
    journal.start();
}

#[test]
fn without_yes_it_prints_the_plan_and_changes_nothing() {
    let journal = nine_events();
    spoil(&journal, 5);
    let before = fingerprint(journal.dir());
    let plan = repair(&journal, &[]).succeeds();
    for words in ["fails its CRC", "8 events", "event 6 to", "from 5 to 5", "--yes"] {
        assert!(plan.text().contains(words), "no {words:?} in:\n{}", plan.text());
    }
    assert_eq!(fingerprint(journal.dir()), before);
    journal.refuses_to_start(65);
}

#[test]
fn only_the_damaged_commit_is_lost_wherever_it_is() {
    for number in [1, 4, 5, 6, 9] {
        let mut journal = nine_events();
        spoil(&journal, number);
        let (losses, _) = repaired(&mut journal, &[], (1..=9).filter(|kept| *kept != number));
        assert_eq!(losses, [(number, number)]);
        assert!(is_quarantined(&journal, &message(number)[1..]));
    }
}

#[test]
fn a_missing_segment_is_a_recorded_loss_wherever_it_is() {
    for (index, first) in [1, 4, 7].into_iter().enumerate() {
        let mut journal = nine_events();
        fs::remove_file(&journal.segments()[index]).unwrap();
        let kept = (1..=9).filter(|kept| !(first..first + 3).contains(kept));
        assert_eq!(repaired(&mut journal, &[], kept).0, [(first, first + 2)]);
    }
}

#[test]
fn a_lost_manifest_head_or_segment_header_costs_no_event() {
    for names in [&["manifest"][..], &["head"], &["manifest", "head"], &[]] {
        let mut journal = nine_events();
        names
            .iter()
            .for_each(|name| fs::remove_file(journal.dir().join("wal").join(name)).unwrap());
        if names.is_empty() {
            journal.segments().iter().for_each(|segment| overwrite(segment, 0, &[0; SECTOR_BYTES]));
        }
        assert_eq!(repaired(&mut journal, &[], 1..=9).0, []);
    }
}

#[test]
fn a_rotten_version_is_damage_and_not_a_newer_format() {
    let mut journal = nine_events();
    flip_bit(&journal.dir().join("wal/manifest"), 8, 1);
    assert_eq!(repaired(&mut journal, &[], 1..=9).0, []);
}

#[test]
fn a_rebuilt_manifest_tells_retention_from_loss() {
    let mut journal = nine_events();
    journal.start();
    journal.inkwal(["vacuum", "--before", "4"]).succeeds();
    journal.stop();
    fs::remove_file(journal.dir().join("wal/manifest")).unwrap();
    assert_eq!(repaired(&mut journal, &[], 4..=9).0, []);
}

#[test]
fn the_tree_goes_on_only_if_nothing_that_was_signed_can_be_gone() {
    for (name, goes_on) in [("manifest", true), ("head", false)] {
        let mut journal = nine_events().started();
        let before = origin(&journal);
        journal.stop();
        fs::remove_file(journal.dir().join("wal").join(name)).unwrap();
        repaired(&mut journal, &[], 1..=9);
        assert_eq!(origin(&journal) == before, goes_on, "without the {name}");
    }
}

#[test]
fn a_second_repair_keeps_the_first_ones_gap_even_if_it_loses_that_record() {
    let mut journal = nine_events();
    spoil(&journal, 2);
    repair(&journal, &["--yes"]).succeeds();
    let record = journal.locate("after a repair");
    flip_bit(&record.segment, record.range.start, 0);
    let (losses, _) = repaired(&mut journal, &[], (1..=9).filter(|kept| *kept != 2));
    assert_eq!((losses[0], losses[1].0), ((2, 2), 10));
}

#[test]
fn a_commit_with_a_false_tag_is_never_kept() {
    let mut journal = nine_events();
    let found = journal.locate(&message(9));
    let commit = found.range.start - found.range.start % SECTOR_BYTES;
    // Only the tag, which follows 112 bytes of header: the hash and the body's CRC still hold.
    flip_bit(&found.segment, commit + 112, 0);
    assert_eq!(repaired(&mut journal, &[], 1..=8).0, [(9, 9)]);
}

#[test]
fn another_journals_segment_goes_to_the_quarantine() {
    let (mut journal, mut other) = (nine_events(), Journal::new().started());
    other.append(&[Event::message("a stranger")]);
    other.stop();
    fs::copy(&other.segments()[0], &journal.segments()[0]).unwrap();
    assert_eq!(repaired(&mut journal, &[], 4..=9).0, [(1, 3)]);
    assert!(is_quarantined(&journal, "a stranger"));
}

#[test]
fn drop_after_cuts_the_tail_on_purpose_and_starts_a_new_tree() {
    for last in [0, 3, 5] {
        let mut journal = nine_events().started();
        let before = origin(&journal);
        journal.stop();
        let (losses, _) = repaired(&mut journal, &["--drop-after", &last.to_string()], 1..=last);
        assert_eq!(losses, [(last + 1, 9)]);
        assert!((last + 1..=9).all(|number| is_quarantined(&journal, &message(number))));
        assert_ne!(origin(&journal), before);
    }
}

#[test]
fn drop_after_splits_a_commit_between_batches_but_never_a_batch() {
    let mut journal = Journal::new().started();
    let events = Vec::from_iter((1..=6).map(|number| Event::message(message(number))));
    let batches = Vec::from_iter(events.chunks(2).map(batch));
    let frames = batches.iter().zip(1..).map(|(batch, counter)| {
        inkwal_tests::frame(&inkwal_proto::wire::Produce::Append(request(counter, batch)))
    });
    let mut producer = journal.producer();
    producer.send_bytes(&Vec::from_iter(frames).concat());
    let commits = [(); 3].map(|()| producer.answer().durable().commit_hash());
    assert_eq!(commits, [commits[0]; 3], "the batches should share a commit");
    let times = Vec::from_iter(journal.read(Query::new()).iter().map(|entry| entry.time_us()));
    journal.stop();

    let before = fingerprint(journal.dir());
    repair(&journal, &["--drop-after", "3", "--yes"])
        .exits(2)
        .says("--drop-after 2 or --drop-after 4");
    assert_eq!(fingerprint(journal.dir()), before);
    assert_eq!(repaired(&mut journal, &["--drop-after", "4"], 1..=4).0, [(5, 6)]);
    assert_eq!(journal.read(Query::new().limit(1))[0].time_us(), times[0]);
}

#[test]
fn a_backup_that_is_restored_twice_gives_out_no_number_twice() {
    let mut journal = nine_events();
    let (wal, backup) = (journal.dir().join("wal"), journal.path("backup"));
    copy_folder(&wal, &backup);
    journal.start();
    append(&journal, 10..=12);
    let mut highest = 12;
    for _ in 0..2 {
        journal.stop();
        copy_folder(&backup, &wal);
        let (losses, next) = repaired(&mut journal, &["--restored"], 1..=9);
        assert!(matches!(losses[..], [(10, last)] if last >= highest), "{losses:?}");
        highest = next;
    }
}

#[test]
fn a_backup_of_a_live_journal_may_be_ragged_and_have_unlisted_segments() {
    let mut journal = nine_events();
    let wal = journal.dir().join("wal");
    let roots = ["head", "manifest"].map(|name| (name, fs::read(wal.join(name)).unwrap()));
    journal.start();
    append(&journal, 10..=11);
    journal.inkwal(["rotate"]).succeeds();
    append(&journal, 12..=13);
    journal.kill();
    roots.iter().for_each(|(name, bytes)| fs::write(wal.join(name), bytes).unwrap());
    let found = journal.locate(&message(10));
    let commit = found.range.start - found.range.start % SECTOR_BYTES;
    overwrite(&found.segment, commit, &[0; SECTOR_BYTES]);

    let (losses, _) = repaired(&mut journal, &["--restored"], (1..=13).filter(|kept| *kept != 10));
    assert_eq!((losses[0], losses[1].0), ((10, 10), 14));
}

#[test]
fn the_key_of_a_lost_event_is_free_again() {
    let mut journal = Journal::new().started();
    let events = batch(&[Event::message(message(1))]);
    let keyed = || Append { key: Some("order-41"), ..request(1, &events) };
    journal.producer().exchange(keyed()).durable();
    // The new segment's snapshot holds the key too.
    journal.inkwal(["rotate"]).succeeds();
    journal.stop();
    spoil(&journal, 1);
    let (_, next) = repaired(&mut journal, &[], []);
    assert_eq!(journal.producer().exchange(keyed()).durable().seq().0, next + 1);
}

#[test]
fn it_refuses_a_live_journal_a_missing_one_and_the_wrong_identity() {
    let mut journal = nine_events().started();
    repair(&journal, &["--yes", "--drop-after", "1"]).exits(1).says("Stop the daemon");
    assert_eq!(journal.messages().len(), 9);
    journal.stop();

    let (other, wal) = (Journal::new(), journal.dir().join("wal"));
    fs::copy(other.dir().join("identity"), journal.dir().join("identity")).unwrap();
    let removals: [&dyn Fn(); 4] = [
        &|| {},
        &|| fs::remove_file(wal.join("manifest")).unwrap(),
        &|| fs::remove_dir_all(&wal).unwrap(),
        &|| fs::create_dir(&wal).unwrap(),
    ];
    for remove in removals {
        remove();
        let before = fingerprint(journal.dir());
        repair(&journal, &["--yes"]).exits(66);
        assert_eq!(fingerprint(journal.dir()), before);
    }
}

#[test]
fn a_segment_that_is_put_back_after_its_loss_was_recorded_is_not_deleted() {
    let mut journal = nine_events();
    let (segment, aside) = (journal.locate(&message(5)).segment, journal.path("aside"));
    fs::rename(&segment, &aside).unwrap();
    repair(&journal, &["--yes"]).succeeds();
    fs::rename(&aside, &segment).unwrap();
    journal.start();
    assert_eq!(recorded_losses(&journal), [(4, 6)]);
    assert!(segment.exists());
}
