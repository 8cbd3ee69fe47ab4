//! A journal that is missing, whole or in part, stops the start and is never made anew.

use std::fs;

use inkwal::Event;
use inkwal_tests::{Journal, Run, fingerprint};
use inkwal_wal::raw::{Manifest, SEGMENT_HEADER_BYTES};

#[test]
fn only_init_makes_a_journal() {
    let mut journal = Journal::uninitialised();
    journal.serve().exits(66).says("init");
    assert!(!journal.dir().exists());

    journal.start_with(journal.serve().arg("--init"));
    assert_eq!(journal.append(&[Event::message("first")]).seq().0, 1);
    journal.stop();

    let before = fingerprint(journal.dir());
    journal.inkwald("init").finish();
    assert_eq!(fingerprint(journal.dir()), before);
    journal.start_with(journal.serve().arg("--init"));
    assert_eq!(journal.messages(), ["first"]);
}

#[test]
fn any_missing_part_is_refused_until_it_is_back() {
    let mut journal = Journal::new().with("segment_size", "1MiB").started();
    let messages = journal.fill_segments(3);
    for clean in [true, false] {
        let listed = journal.status().segments as usize;
        let _ = if clean { journal.stop() } else { journal.kill() };
        let mut parts = journal.segments();
        assert_eq!(parts.len(), listed);
        parts.extend(["wal", "wal/manifest", "identity"].map(|name| journal.dir().join(name)));
        for part in parts {
            fs::rename(&part, journal.path("aside")).unwrap();
            let said = journal.refuses_to_start(66);
            assert!(said.contains(part.file_name().unwrap().to_str().unwrap()), "{said}");
            fs::rename(journal.path("aside"), &part).unwrap();
        }
        journal.start();
        assert!(journal.messages() == messages);
    }
}

#[test]
fn an_emptied_log_folder_is_a_lost_journal() {
    let journal = Journal::new();
    let wal = journal.dir().join("wal");
    fs::remove_dir_all(&wal).unwrap();
    fs::create_dir(&wal).unwrap();
    journal.refuses_to_start(66);
}

#[test]
fn the_log_of_another_journal_is_refused() {
    let (journal, other) = (Journal::new(), Journal::new());
    fs::remove_dir_all(journal.dir().join("wal")).unwrap();
    fs::rename(other.dir().join("wal"), journal.dir().join("wal")).unwrap();
    journal.refuses_to_start(66);
}

#[test]
fn a_plain_read_does_not_skip_a_segment_that_is_listed_as_empty() {
    let mut journal = Journal::of_four_segments();
    journal.stop();
    let path = journal.copy_log("copy").join("manifest");
    let mut manifest = Manifest::decode(&path, &fs::read(&path).unwrap(), None).unwrap();
    manifest.sealed[1].end_offset = SEGMENT_HEADER_BYTES;
    fs::write(&path, manifest.encode(&journal.false_identity())).unwrap();
    journal.inkwal(["-D", "copy"]).exits(65).says("Events 7 to 12");
}
