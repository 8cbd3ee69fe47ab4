//! A last commit that never became whole is set aside and recorded, with no operator.

use std::fs::{self, File};

use inkwal_proto::{Event, JOURNAL_STREAM, Query, Value};
use inkwal_tests::{Journal, Run, SECTOR_BYTES, Span, WRITE_MODES};
use inkwal_tests::{fingerprint, overwrite, seeded};

/// A journal as a crash leaves it just after a write: the commit is there, the head mark is not.
fn crashed_after_writing(mode: &str, last: impl Fn(&Journal) -> Event) -> (Journal, Span) {
    let mut journal = Journal::new().with("write_mode", mode).started();
    journal.append(&[Event::message("kept")]);
    journal.restart();
    journal.append(&[Event::message("kept too")]);
    let head_path = journal.dir().join("wal/head");
    let head = fs::read(&head_path).unwrap();
    let commit = journal.append_located(&[Event::message("torn"), last(&journal)]);
    journal.kill();
    overwrite(&head_path, 0, &head);
    (journal, commit)
}

fn many_sectors(_: &Journal) -> Event {
    Event::message("t".repeat(20_000))
}

#[track_caller]
fn assert_cut_once(mut journal: Journal, lost_through: u64) {
    journal.start();
    assert_eq!(journal.messages(), ["kept", "kept too"]);
    let records = journal.read(Query::new().stream(JOURNAL_STREAM));
    assert_eq!(records.len(), 1, "{records:?}");
    let quarantine = fingerprint(&journal.dir().join("quarantine"));
    assert_eq!(quarantine.len(), 1);
    assert!(journal.append(&[Event::message("next")]).seq().0 > lost_through);

    journal.kill();
    journal.start();
    assert_eq!(journal.messages(), ["kept", "kept too", "next"]);
    assert_eq!(journal.read(Query::new().stream(JOURNAL_STREAM)), records);
    assert_eq!(fingerprint(&journal.dir().join("quarantine")), quarantine);
    journal.inkwald("verify").succeeds();
}

fn zero(commit: &Span, from: usize, len: usize) {
    overwrite(&commit.segment, commit.range.start + from, &vec![0; len]);
}

#[test]
fn a_commit_whose_later_sectors_arrived_without_the_first_is_cut() {
    for mode in WRITE_MODES {
        for lost in [0, 4096] {
            let (journal, commit) = crashed_after_writing(mode, many_sectors);
            zero(&commit, lost, SECTOR_BYTES);
            assert_cut_once(journal, 4);
        }
    }
}

#[test]
fn a_commit_that_ends_in_zeros_is_cut() {
    for mode in WRITE_MODES {
        let (journal, commit) = crashed_after_writing(mode, many_sectors);
        zero(&commit, 8192, commit.range.len() - 8192);
        assert_cut_once(journal, 4);
    }
}

#[test]
fn a_commit_that_the_end_of_the_file_cuts_short_is_cut() {
    for kept_bytes in [1, 30, SECTOR_BYTES, 10_001] {
        let (journal, commit) = crashed_after_writing("fsync", many_sectors);
        let segment = File::options().write(true).open(&commit.segment).unwrap();
        segment.set_len((commit.range.start + kept_bytes) as u64).unwrap();
        assert_cut_once(journal, 2);
    }
}

#[test]
fn garbage_at_the_tail_is_kept_in_the_quarantine() {
    let mut rng = seeded();
    for mode in WRITE_MODES {
        let (journal, commit) = crashed_after_writing(mode, many_sectors);
        // Zeros at its end could not be told from the zeros that follow it.
        let garbage: Vec<_> = commit.range.clone().map(|_| rng.u8(1..)).collect();
        overwrite(&commit.segment, commit.range.start, &garbage);
        let mut journal = journal.started();
        let quarantined = fingerprint(&journal.dir().join("quarantine")).into_keys().next();
        let quarantined = fs::read(quarantined.unwrap()).unwrap();
        assert!(memchr::memmem::find(&quarantined, &garbage).is_some());
        journal.kill();
        assert_cut_once(journal, 4);
    }
}

#[test]
fn a_tail_of_nothing_but_zeros_is_the_end_of_the_log() {
    for mode in WRITE_MODES {
        let (mut journal, commit) = crashed_after_writing(mode, many_sectors);
        zero(&commit, 0, commit.range.len() + 777);
        journal.start();
        journal.append(&[Event::message("next")]);
        journal.kill();
        journal.start();
        assert_eq!(journal.messages(), ["kept", "kept too", "next"]);
    }
}

#[test]
fn a_copy_of_the_segment_inside_a_torn_commit_does_not_pass_for_commits() {
    // One of these copies starts on a sector boundary, wherever the payload does.
    let copies = |journal: &Journal| {
        let last = journal.locate("kept too");
        let mut copy = fs::read(last.segment).unwrap();
        copy.resize(last.range.end.next_multiple_of(SECTOR_BYTES) + 1, 0);
        Event::new().with("COPY", Value::Bytes(&copy.repeat(SECTOR_BYTES)))
    };
    for mode in WRITE_MODES {
        let (journal, commit) = crashed_after_writing(mode, copies);
        zero(&commit, 0, SECTOR_BYTES);
        assert_cut_once(journal, 4);
    }
}

#[test]
fn a_whole_commit_past_the_head_mark_is_kept() {
    for mode in WRITE_MODES {
        let (journal, _) = crashed_after_writing(mode, |_| Event::message("whole"));
        assert_eq!(journal.started().messages(), ["kept", "kept too", "torn", "whole"]);
    }
}
