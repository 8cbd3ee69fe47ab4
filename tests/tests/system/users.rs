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

#[test]
fn a_consumer_belongs_to_its_user_and_a_stranger_can_neither_keep_one_nor_drop_anything() {
    let journal = Journal::new();
    journal.configure("[access]\nappend = [61001, 61002]");
    let journal = journal.started();
    journal.command("cp").arg(binary("inkwal")).arg("inkwal").succeeds();
    let as_user = |uid, args: &[&str]| {
        let mut command = journal.command(journal.path("inkwal"));
        command.uid(uid).gid(uid).args(args);
        command
    };
    let consume = ["--consumer", "mailer", "-o", "cat"];
    as_user(61_002, &["append", "theirs"]).succeeds();
    as_user(61_001, &["append", "ours"]).succeeds();
    assert_eq!(as_user(61_001, &consume).succeeds().lines(), ["ours"]);
    let status = as_user(61_002, &["status"]).succeeds();
    assert!(!status.text().contains("mailer") && !status.text().contains("default"));
    as_user(61_002, &["forget", "--uid", "61001", "mailer"]).exits(77);
    as_user(61_002, &["vacuum", "--size", "1"]).exits(77);
    as_user(61_002, &["rotate"]).exits(77);
    assert_eq!(as_user(61_002, &consume).succeeds().lines(), ["theirs"]);

    let mut journal = journal;
    journal.configure("[access]\nappend = []");
    journal.restart();
    let mut stranger = journal.command(journal.path("inkwal"));
    stranger.uid(61_001).gid(61_001).args(["--consumer", "another"]).exits(77);
    assert_eq!(journal.status().consumers.len(), 2);
}

#[test]
fn a_proof_shows_a_user_only_what_it_may_read() {
    let journal = Journal::new();
    journal.configure("[access]\nappend = [61001]");
    let journal = journal.started();
    journal.command("cp").arg(binary("inkwal")).arg("inkwal").succeeds();
    let as_user = || {
        let mut command = journal.command(journal.path("inkwal"));
        command.uid(61_001).gid(61_001);
        command
    };
    journal.inkwal(["append", "theirs"]).succeeds();
    as_user().args(["append", "ours"]).succeeds();

    as_user().args(["prove", "--seq", "1"]).exits(1).says("nothing to prove");
    let proof = as_user().arg("prove").succeeds().stdout;
    let mut verify = journal.inkwal(["verify", "-", "-o", "cat", "--key", &journal.key()]);
    assert_eq!(verify.input(proof).succeeds().lines(), ["ours"]);
}

#[test]
fn what_retention_dropped_does_not_tell_a_stranger_which_streams_there_were() {
    let journal = Journal::new().started();
    journal.command("cp").arg(binary("inkwal")).arg("inkwal").succeeds();
    journal.inkwal(["append", "-s", "secret", "theirs"]).succeeds();
    journal.inkwal(["rotate"]).succeeds();
    journal.inkwal(["vacuum", "--size", "1"]).succeeds();
    journal.inkwal(["state", "-s", "unused"]).succeeds();
    for stream in ["secret", "unused"] {
        let mut state = journal.command(journal.path("inkwal"));
        state.uid(61_001).gid(61_001).args(["state", "-s", stream]).exits(66).says("retention");
    }
}

#[test]
fn root_does_not_serve_a_journal_whose_owner_it_would_lock_out() {
    let journal = Journal::new();
    journal.command("chown").args(["-R", "70001"]).arg(journal.dir()).succeeds();
    assert!(journal.refuses_to_start(77).contains("uid 70001"));
}
