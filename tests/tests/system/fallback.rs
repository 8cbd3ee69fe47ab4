//! File systems that cannot do what the daemon would like.

use inkwal::Event;
use inkwal_tests::{Journal, Run, WRITE_MODES};

use crate::volume::Volume;

#[test]
fn where_direct_io_works_the_status_shows_the_mode_asked_for_and_no_warning() {
    for mode in WRITE_MODES {
        let volume = Volume::ext4(256);
        let status = volume.journal(mode).started().status();
        assert_eq!((status.write_mode.as_str(), status.warnings), (mode, vec![]));
    }
}

#[test]
fn without_direct_io_the_daemon_falls_back_aloud_unless_that_is_forbidden() {
    let volume = Volume::in_memory("ramfs");
    let mut journal = Journal::new_in(volume.root().join("journal")).started();
    journal.append(&[Event::message("stored")]);
    let status = journal.status();
    assert_eq!(status.write_mode, "fsync");
    assert!(status.warnings.concat().contains("direct"), "{status:?}");
    journal.stop().says("direct");

    journal.set("require_direct_io", true);
    journal.serve().exits(78).says("require_direct_io");
}

#[test]
fn a_journal_in_memory_gets_a_warning() {
    let volume = Volume::in_memory("tmpfs");
    let mut journal = Journal::new_in(volume.root().join("journal")).started();
    assert!(journal.status().warnings.concat().contains("tmpfs"));
    journal.stop().says("tmpfs");
}
