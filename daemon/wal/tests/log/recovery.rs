//! The recovery table, a test for each row.

use std::fs;

use inkwal_wal::{Error, Log, Seq, StartupCheck};

use crate::fixture::{Folder, events, overwrite};

#[track_caller]
fn assert_damaged(folder: &Folder, first_at_stake: Option<u64>, saying: &str) {
    let Error::Damaged(damage) = folder.refusal() else { panic!("{}", folder.refusal()) };
    assert!(damage.what.contains(saying), "{damage}");
    assert_eq!(damage.first, first_at_stake.map(Seq), "{damage}");
}

#[test]
fn any_missing_file_stops_the_start_and_init_too() {
    let folder = Folder::with_events(5);
    for path in folder.files().into_keys().chain([folder.path("wal")]) {
        fs::rename(&path, folder.path("aside")).unwrap();
        assert!(matches!(folder.refusal(), Error::Missing(_)), "{path:?}");
        let before = folder.files();
        assert!(Log::init(folder.path("")).is_err() && before == folder.files(), "{path:?}");
        fs::rename(folder.path("aside"), &path).unwrap();
    }
    assert_eq!(folder.messages(), events(1..=5));
}

#[test]
fn the_log_of_another_identity_stops_the_start() {
    let (folder, other) = (Folder::with_events(1), Folder::new());
    fs::copy(other.path("identity"), folder.path("identity")).unwrap();
    assert!(matches!(folder.refusal(), Error::Missing(_)));
}

#[test]
fn an_interrupted_init_can_be_run_again() {
    let folder = Folder::new();
    fs::remove_file(folder.path("identity")).unwrap();
    Log::init(folder.path("")).unwrap();
    folder.append(1..=1);
    assert_eq!(folder.messages(), events([1]));
}

#[test]
fn a_torn_commit_is_quarantined_cut_and_recorded_once() {
    let folder = Folder::with_events(3);
    folder.append_unmarked(4..=4);
    folder.spoil(4);
    let log = folder.open().unwrap();
    let record = log.get(log.last_seq().unwrap()).unwrap().unwrap();
    assert!(record.seq() > Seq(4) && log.get(Seq(4)).unwrap().is_none());
    assert_eq!(record.get("KIND").unwrap().to_text(), "cut");
    let kept = folder.path("quarantine").join(&*record.get("QUARANTINE").unwrap().to_text());
    assert!(fs::read(kept).unwrap().windows(7).any(|window| window == b"Event 4"));
    drop(log);

    assert_eq!(folder.open().unwrap().last_seq(), Some(record.seq()));
    folder.append(5..=5);
    assert_eq!(folder.messages(), events([1, 2, 3, 5]));
}

#[test]
fn a_whole_commit_past_the_mark_is_kept() {
    let folder = Folder::with_events(1);
    folder.append_unmarked(2..=6);
    assert_eq!(folder.messages(), events(1..=6));
}

#[test]
fn a_bad_commit_at_the_mark_is_damage() {
    let folder = Folder::with_events(4);
    folder.spoil(4);
    assert_damaged(&folder, Some(4), "before the head mark");
}

#[test]
fn a_bad_commit_before_a_good_one_is_damage_even_past_the_mark() {
    let folder = Folder::with_events(2);
    folder.append_unmarked(3..=4);
    folder.spoil(3);
    assert_damaged(&folder, Some(3), "another commit follows");
}

#[test]
fn a_bad_commit_in_a_sealed_segment_is_damage_that_only_a_full_check_looks_for() {
    let mut folder = Folder::with_events(5);
    folder.spoil(2);
    assert_damaged(&folder, Some(2), "fails its CRC");
    folder.options.startup_check = StartupCheck::Tail;
    assert_eq!(folder.open().unwrap().last_seq(), Some(Seq(5)));
}

#[test]
fn a_segment_that_is_cut_short_is_damage_in_both_checks() {
    for (check, number) in
        [(StartupCheck::Full, 2), (StartupCheck::Tail, 1), (StartupCheck::Tail, 4)]
    {
        let mut folder = Folder::with_events(4);
        folder.options.startup_check = check;
        let (path, offset) = folder.locate(number);
        fs::File::options().write(true).open(path).unwrap().set_len(offset / 4096 * 4096).unwrap();
        assert_damaged(&folder, Some(number), "");
    }
}

#[test]
fn a_segment_from_another_history_breaks_the_link() {
    let folder = Folder::new();
    let fork = folder.files();
    folder.append(11..=13);
    let other = fs::read(&folder.segments()[0]).unwrap();
    fs::remove_file(&folder.segments()[1]).unwrap();
    fork.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    folder.append(1..=3);
    fs::write(&folder.segments()[0], other).unwrap();
    assert_damaged(&folder, Some(3), "does not link");
}

#[test]
fn leftovers_of_a_rotation_are_deleted() {
    let folder = Folder::with_events(2);
    let leftovers = ["wal/manifest.tmp", "wal/00000000000000000003-0000000002.wal"];
    leftovers.iter().for_each(|name| fs::write(folder.path(name), [7; 700]).unwrap());
    assert_eq!(folder.messages(), events(1..=2));
    assert!(!leftovers.iter().any(|name| folder.path(name).exists()));
}

#[test]
fn an_unlisted_segment_with_commits_is_never_deleted() {
    let folder = Folder::with_events(2);
    let older = fs::read(folder.path("wal/manifest")).unwrap();
    folder.append_unmarked(3..=3);
    fs::write(folder.path("wal/manifest"), older).unwrap();
    assert_damaged(&folder, Some(3), "newer than the manifest");
}

#[test]
fn one_spoilt_head_slot_is_a_tear_and_two_are_damage() {
    let folder = Folder::with_events(1);
    overwrite(&folder.path("wal/head"), 40, &[0xff; 8]);
    assert_eq!(folder.messages(), events([1]));
    [40, 4096 + 40]
        .into_iter()
        .for_each(|offset| overwrite(&folder.path("wal/head"), offset, &[0xff; 8]));
    assert_damaged(&folder, None, "fails its CRC");
}

#[test]
fn a_newer_format_is_refused_with_both_versions() {
    let folder = Folder::with_events(1);
    for path in [folder.path("identity"), folder.path("wal/manifest"), folder.locate(1).0] {
        let version = fs::read(&path).unwrap()[8];
        overwrite(&path, 8, &[3]);
        let refusal = folder.refusal();
        assert!(matches!(refusal, Error::TooNew { found: 3, supported: 1 | 2, .. }), "{path:?}");
        overwrite(&path, 8, &[version]);
    }
}

#[test]
fn a_log_that_threads_check_in_parts_is_refused_at_its_first_fault() {
    let mut folder = Folder::new();
    folder.options.segment_bytes = 4096 + 8 * 4096;
    let empty = folder.files();
    folder.append(1001..=1000 + 8 * 66);
    let others = Vec::from_iter(folder.segments().iter().map(|path| fs::read(path).unwrap()));
    folder.segments().iter().for_each(|path| fs::remove_file(path).unwrap());
    empty.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    folder.append(1..=8 * 66);
    assert_eq!(folder.messages(), events(1..=8 * 66));

    // The 65th segment is the first of the second part.
    folder.spoil(8 * 66);
    assert_damaged(&folder, Some(8 * 66), "before the head mark");
    fs::write(&folder.segments()[64], &others[64]).unwrap();
    assert_damaged(&folder, Some(8 * 64 + 1), "does not link");
    for number in [400, 20] {
        folder.spoil(number);
        assert_damaged(&folder, Some(number), "fails its CRC");
    }
}
