//! `inkwald verify` on journals that are whole, damaged, crashed and busy.

use std::fs;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use inkwal_proto::Event;
use inkwal_tests::wait_for;
use inkwal_tests::{Finished, Journal, Run, WRITE_MODES, binary, fingerprint, flip_bit, overwrite};
use inkwal_wal::raw::{Store, Verify};

#[track_caller]
fn assert_shows(finished: &Finished, lines: &[&str]) {
    for line in lines {
        assert!(finished.text().contains(line), "no {line:?} in:\n{}", finished.text());
    }
}

#[test]
fn it_says_what_it_proved_and_what_it_could_not_rule_out() {
    let mut journal = Journal::of_four_segments();
    assert_eq!(journal.status().public_key, journal.key());
    journal.save_checkpoint("early");
    journal.append_numbered(25..31, 1);
    journal.stop();
    let before = fingerprint(journal.dir());

    let plain = journal.inkwald("verify").succeeds();
    assert_shows(&plain, &["intact: events 1 to 30 (30 events", "whole journal was replaced"]);
    let keyed = journal.audit(journal.dir(), &[]).succeeds();
    assert_shows(&keyed, &["signed: events 1 to 30, by the given key", "Add a --checkpoint"]);
    let full = journal.audit(journal.dir(), &["early"]).succeeds();
    assert_shows(&full, &["early matches, for events 1 to 24", "what came after event 24"]);
    assert_eq!(fingerprint(journal.dir()), before);
}

#[test]
fn a_copy_of_the_log_is_enough_under_any_name() {
    let mut journal = Journal::of_four_segments();
    journal.save_checkpoint("end");
    journal.stop();
    journal.audit(&journal.copy_log("evidence"), &["end"]).succeeds();
    journal.copy_log("folder/wal");
    journal.audit(&journal.path("folder"), &["end"]).succeeds();
    let mut keyless = journal.command(binary("inkwald"));
    let keyless = keyless.args(["verify", "--dir", "folder", "--checkpoint", "end"]).succeeds();
    assert_shows(&keyless, &["the key that the log itself names", "end matches"]);
}

#[test]
fn a_new_journal_passes_and_a_missing_one_does_not() {
    Journal::uninitialised().inkwald("verify").exits(66);
    let journal = Journal::new();
    assert_shows(&journal.inkwald("verify").succeeds(), &["intact: no events"]);
    let journal = journal.started();
    journal.save_checkpoint("empty");
    journal.append_numbered(1..3, 1);
    journal.audit(journal.dir(), &["empty"]).succeeds();
}

#[test]
fn progress_never_goes_back_and_reaches_the_end() {
    let mut journal = Journal::of_four_segments();
    journal.stop();
    let (store, told) = (Store::real(journal.dir()), Mutex::new(Vec::new()));
    let progress = |done, total| told.lock().unwrap().push((done, total));
    Verify { progress: &progress, ..Verify::new(&store) }.run().unwrap();
    let told = told.into_inner().unwrap();
    assert!(told.is_sorted() && told.last().is_some_and(|(done, all)| done == all), "{told:?}");
}

#[test]
fn a_bad_key_or_checkpoint_never_passes() {
    let (journal, other) = (Journal::of_four_segments(), Journal::of_four_segments());
    journal.inkwald("verify").args(["--key", "nonsense"]).exits(2);
    journal.inkwald("verify").args(["--key", &other.key()]).exits(65).says("another key");
    journal.audit(journal.dir(), &["absent"]).exits(65).says("cannot read");
    other.save_checkpoint("foreign");
    let foreign = other.path("foreign");
    journal.audit(journal.dir(), &[foreign.to_str().unwrap()]).exits(65).says("not signed with");
    fs::write(journal.path("empty"), "").unwrap();
    journal.audit(journal.dir(), &["empty"]).exits(65).says("not a checkpoint");
}

#[test]
fn every_damaged_range_is_listed() {
    let mut journal = Journal::of_four_segments();
    journal.stop();
    for text in ["event 2", "event 5", "event 21", "event 24"] {
        let span = journal.locate(text);
        flip_bit(&span.segment, span.range.start, 0);
    }
    fs::remove_file(&journal.segments()[1]).unwrap();
    let failed = journal.inkwald("verify").exits(65).says("inkwald repair");
    let at_stake = |line: &str| {
        Some(line.split_once(": events ")?.1.strip_suffix(" are at stake")?.to_owned())
    };
    let ranges = Vec::from_iter(failed.stderr.lines().filter_map(at_stake));
    assert_eq!(ranges, ["1 to 2", "5 to 6", "7 to 12", "21 to 24"], "{}", failed.stderr);

    journal.inkwald("repair").arg("--yes").succeeds();
    let repaired = journal.audit(journal.dir(), &[]).succeeds();
    assert_shows(&repaired, &["from 1 to 2 are lost", "from 5 to 12 are lost", "from 21 to"]);
}

#[test]
fn a_crash_leaves_an_end_that_is_named_until_the_next_start() {
    let mut journal = Journal::of_four_segments();
    journal.stop();
    let (head, marked) = (journal.dir().join("wal/head"), fs::read(journal.dir().join("wal/head")));
    journal.start();
    journal.append_numbered(25..28, 1);
    let torn = journal.append_located(&[Event::message("torn")]);
    journal.kill();
    fs::write(head, marked.unwrap()).unwrap();
    overwrite(&torn.segment, torn.range.end - 8, b"garbage!");

    let named = journal.audit(journal.dir(), &[]).exits(1).says("events 25 to 27").says("torn");
    assert_shows(&named, &["signed: events 1 to 24"]);
    journal.start();
    journal.stop();
    assert_shows(&journal.audit(journal.dir(), &[]).succeeds(), &["cut: "]);
}

#[test]
fn retention_is_named_and_ends_the_use_of_the_checkpoints_that_it_overtakes() {
    let journal = Journal::of_four_segments();
    journal.save_checkpoint("old");
    journal.append_numbered(25..27, 1);
    journal.inkwal(["rotate"]).succeeds();
    journal.append_numbered(27..29, 1);
    journal.save_checkpoint("recent");
    journal.inkwal(["vacuum", "--before", "27"]).succeeds();

    let audit = journal.audit(journal.dir(), &["recent"]).succeeds();
    assert_shows(
        &audit,
        &["retention: all before event 27", "recent matches, for events 27 to 28"],
    );
    journal.audit(journal.dir(), &["old"]).exits(65).says("retention has dropped");
}

#[test]
fn retention_up_to_a_repaired_break_raises_no_alarm() {
    let mut journal = Journal::of_four_segments();
    journal.stop();
    fs::remove_file(&journal.segments()[1]).unwrap();
    journal.inkwald("repair").arg("--yes").succeeds();
    journal.start();
    journal.inkwal(["vacuum", "--before", "7"]).succeeds();
    journal.save_checkpoint("after");
    let audit = journal.audit(journal.dir(), &["after"]).succeeds();
    assert_shows(&audit, &["retention: all before event 13", "from 7 to 12 are lost"]);
}

#[test]
fn a_live_journal_under_rotation_and_retention_raises_no_alarm() {
    for mode in WRITE_MODES {
        let journal = Journal::new().with("write_mode", mode).started();
        let done = AtomicBool::new(false);
        let outcomes = thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    journal.append_numbered(0..200, 20);
                }
            });
            let retention = scope.spawn(|| {
                while !done.load(Ordering::Relaxed) {
                    journal.inkwal(["rotate"]).succeeds();
                    journal.inkwal(["vacuum", "--size", "1"]).succeeds();
                }
            });
            let mut outcomes = Vec::new();
            let has_retention = |last: &Finished| last.text().contains("retention: ");
            while outcomes.iter().filter(|it| has_retention(it)).count() < 25
                && outcomes.iter().all(|it| it.status.success())
                && !retention.is_finished()
                && outcomes.len() < 1000
            {
                outcomes.push(journal.inkwald("verify").finish());
            }
            done.store(true, Ordering::Relaxed);
            outcomes
        });
        let passes = Vec::from_iter(outcomes.into_iter().map(|outcome| outcome.exited(0)));
        assert_shows(passes.last().unwrap(), &["retention: "]);
    }
}

#[test]
fn an_index_that_could_hide_an_event_is_reported_and_a_rotten_one_is_not() {
    const PAGE_BYTES: usize = 512;
    let mut journal = Journal::of_four_segments();
    let index = wait_for("an index", || {
        let files = fs::read_dir(journal.dir().join("index")).ok()?;
        let oldest = files.filter_map(|file| Some(file.ok()?.path())).min()?;
        (fs::metadata(&oldest).ok()?.len() >= 2 * PAGE_BYTES as u64).then_some(oldest)
    });
    journal.stop();
    flip_bit(&index, PAGE_BYTES, 0);
    journal.inkwald("verify").succeeds();

    // A CRC is linear, so the flip's share of it can be found without knowing what else it covers.
    let mut payload = [0; PAGE_BYTES - 4];
    let without = crc32c::crc32c(&payload);
    payload[0] = 1;
    let (at, share) = (2 * PAGE_BYTES - 4, crc32c::crc32c(&payload) ^ without);
    let crc = u32::from_le_bytes(*fs::read(&index).unwrap()[at..].first_chunk().unwrap());
    overwrite(&index, at, &(crc ^ share).to_le_bytes());
    journal.inkwald("verify").exits(65).says("could hide events");
}
