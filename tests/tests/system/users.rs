//! Senders that are other users than the daemon's.

use std::os::unix::process::CommandExt;

use inkwal::Query;
use inkwal_tests::{Journal, Run, binary};

#[test]
fn an_event_carries_the_ids_of_its_sender_and_not_of_the_daemon() {
    let journal = Journal::new();
    journal.configure("[access]\nappend = ['*']");
    let journal = journal.started();
    // The build folder may be closed to other users.
    journal.command("cp").arg(binary("inkwal")).arg("inkwal").succeeds();
    let mut append = journal.command(journal.path("inkwal"));
    append.uid(61_001).gid(61_002).args(["append", "hello"]).succeeds();

    let entry = journal.read(Query::new()).remove(0);
    let ids = ["_UID", "_GID"].map(|name| entry.get(name).unwrap().to_text());
    assert_eq!(ids, ["61001", "61002"]);
}
