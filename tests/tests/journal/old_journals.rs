//! Journals that earlier versions made still open, answer the same, verify, and take more.

use std::fs;
use std::path::Path;

use inkwal::Event;
use inkwal_tests::{Journal, Run};
use serde_json::Value;

fn check(fixture: &Path) {
    let mut journal = Journal::uninitialised();
    journal.command("cp").arg("-r").arg(fixture.join("journal")).arg(journal.dir()).succeeds();
    journal.command("chmod").arg("600").arg(journal.dir().join("identity")).succeeds();
    let recorded = |name| fs::read_to_string(fixture.join(name)).unwrap();
    let verify = |journal: &Journal| {
        let mut verify = journal.inkwald("verify");
        verify.args(["--key", recorded("public-key").trim_end(), "--checkpoint"]);
        verify.arg(fixture.join("checkpoint.txt")).succeeds();
    };
    verify(&journal);

    journal.start();
    let events: Vec<Value> =
        recorded("events.json").lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let read = |arguments: &str| journal.inkwal(arguments.split(' ')).succeeds().json_lines();
    assert_eq!(read("-o json -s default -s payments -s _journal"), events);
    assert_eq!(read("-o json ORDER=42"), events[..1]);
    let status = journal.status();
    assert!(status.is_healthy() && status.last_stop_clean, "{status:?}");
    assert_eq!((status.consumers[0].name.as_str(), status.consumers[0].seq.0), ("auditor", 2));

    assert_eq!(journal.append(&[Event::message("new")]).seq().0, status.last_seq.0 + 1);
    journal.stop();
    verify(&journal);
}

#[test]
fn every_kept_journal_opens_and_answers_as_it_did() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/journals");
    let fixtures: Vec<_> =
        fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!fixtures.is_empty());
    fixtures.iter().for_each(|fixture| check(fixture));
}
