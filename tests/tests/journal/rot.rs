//! Damage to what was acknowledged is never silent: not at a start, and not while serving.

use std::fs::{self, File};
use std::path::Path;

use inkwal_proto::{Event, Query, Reason};
use inkwal_tests::{Answer, Journal, Run, WRITE_MODES};
use inkwal_tests::{flip_bit, overwrite, seeded, wait_until};

fn file_name(path: &Path) -> &str {
    path.file_name().unwrap().to_str().unwrap()
}

/// Every byte covers the header, the sender, a record's length, its payload and the CRCs.
#[test]
fn a_flipped_bit_in_any_byte_of_the_last_commit_stops_the_start_after_a_clean_stop() {
    let mut rng = seeded();
    let mut journal = Journal::new().with("write_mode", "fsync").started();
    journal.append(&[Event::message("first")]);
    let commit = journal.append_located(&[Event::message("last")]);
    journal.stop();
    for offset in commit.range {
        let bit = rng.u8(..8);
        flip_bit(&commit.segment, offset, bit);
        let said = journal.refuses_to_start(65);
        assert!(said.contains(file_name(&commit.segment)) && said.contains("repair"), "{said}");
        flip_bit(&commit.segment, offset, bit);
    }
    assert_eq!(journal.started().messages(), ["first", "last"]);
}

#[test]
fn the_last_commit_is_not_cut_if_it_rots_once_the_head_mark_has_caught_up() {
    for mode in WRITE_MODES {
        let mut journal = Journal::new().with("write_mode", mode).started();
        let head = || fs::read(journal.dir().join("wal/head")).unwrap();
        let before = head();
        let commit = journal.append_located(&[Event::message("acknowledged")]);
        wait_until("the head mark to move", || head() != before);
        journal.kill();

        let payload = journal.locate("acknowledged");
        flip_bit(&payload.segment, payload.range.start, 0);
        journal.refuses_to_start(65);
        overwrite(&commit.segment, commit.range.start, &vec![0; commit.range.len()]);
        journal.refuses_to_start(65);
        let segment = File::options().write(true).open(&commit.segment).unwrap();
        segment.set_len(commit.range.start as u64).unwrap();
        journal.refuses_to_start(65);
    }
}

#[test]
fn a_bad_commit_before_a_good_one_is_not_a_tear_even_past_the_head_mark() {
    for mode in WRITE_MODES {
        let mut journal = Journal::new().with("write_mode", mode).started();
        let head_path = journal.dir().join("wal/head");
        let head = fs::read(&head_path).unwrap();
        let commit = journal.append_located(&[Event::message("rots")]);
        journal.append(&[Event::message("follows")]);
        journal.kill();
        overwrite(&head_path, 0, &head);

        flip_bit(&commit.segment, commit.range.end - 1, 3);
        journal.refuses_to_start(65);
        overwrite(&commit.segment, commit.range.start, &vec![0; commit.range.len()]);
        journal.refuses_to_start(65);
    }
}

#[test]
fn rot_in_a_sealed_segment_stops_a_full_check_and_the_scrub_finds_it_after_a_tail_check() {
    let mut journal = Journal::new().with("segment_size", "1MiB").started();
    journal.fill_segments(4);
    journal.stop();
    let rotten = journal.locate("filler 2 ");
    flip_bit(&rotten.segment, rotten.range.end, 0);
    journal.refuses_to_start(65);

    let journal = journal.with("startup_check", "tail").started();
    wait_until("the scrub to find it", || !journal.status().is_healthy());
    assert!(journal.status().problems.concat().contains(file_name(&rotten.segment)));
    assert!(!journal.inkwal(["status"]).finish().status.success());
}

#[test]
fn a_reader_that_meets_damage_gets_an_error_and_never_a_short_result() {
    let truncate = |path: &Path, offset: usize| {
        File::options().write(true).open(path).unwrap().set_len(offset as u64).unwrap();
    };
    let damages: [fn(&Path, usize); 4] = [
        |path, offset| flip_bit(path, offset, 0),
        |path, offset| overwrite(path, offset, &vec![0; 500_000]),
        truncate,
        |path, _| fs::remove_file(path).unwrap(),
    ];
    for damage in damages {
        let mut journal = Journal::new().with("segment_size", "1MiB").started();
        let messages = journal.fill_segments(3);
        journal.restart();
        let place = journal.locate("filler 2 ");
        damage(&place.segment, place.range.end);

        for query in [Query::new(), Query::new().reverse(), Query::new().grep("^filler 2 ")] {
            assert_eq!(journal.reader().read(query).unwrap_err().reason(), Reason::Damaged);
        }
        let read = journal.inkwal(["-o", "cat"]).exits(65).says(file_name(&place.segment));
        assert!(messages.starts_with(&read.lines()));
        assert!(!journal.status().is_healthy());
    }
}

#[test]
fn a_daemon_whose_files_are_taken_away_stops_acknowledging() {
    fn replace(path: &Path) {
        let copy = path.with_extension("copy");
        fs::copy(path, &copy).unwrap();
        fs::rename(copy, path).unwrap();
    }
    let removals: [fn(&Journal); 5] = [
        |journal| fs::remove_file(&journal.segments()[0]).unwrap(),
        |journal| replace(&journal.segments()[0]),
        |journal| fs::rename(journal.dir().join("wal"), journal.path("moved")).unwrap(),
        |journal| fs::rename(journal.dir(), journal.path("moved")).unwrap(),
        // The daemon may put a file there while the folder is being emptied.
        |journal| wait_until("the folder to go", || fs::remove_dir_all(journal.dir()).is_ok()),
    ];
    for remove in removals {
        for busy in [false, true] {
            let mut journal = Journal::new().started();
            let mut producer = journal.producer();
            let mut acknowledges =
                || matches!(producer.append(&[Event::new()]), Answer::Durable(_));
            assert!(acknowledges());
            remove(&journal);
            if busy {
                wait_until("appends to fail", || !acknowledges());
            }
            assert!(!journal.wait().status.success());
            assert!(!acknowledges());
        }
    }
}

#[test]
fn damage_met_while_replaying_the_keys_is_refused_before_any_file_changes() {
    let mut journal = Journal::new().with("segment_size", "8KiB").started();
    // So many keys make a snapshot too costly, and a start replays every segment.
    for number in 0..40 {
        let (key, message) = (number.to_string(), format!("keyed <{number}>"));
        journal.inkwal(["append", "--id", &key, &message]).succeeds();
    }
    journal.stop();
    let sealed = journal.segments().into_iter().rev().nth(1).unwrap();
    flip_bit(&sealed, fs::metadata(&sealed).unwrap().len() as usize - 512, 0);
    journal.set("startup_check", "tail");
    assert!(journal.refuses_to_start(65).contains(file_name(&sealed)));
}
