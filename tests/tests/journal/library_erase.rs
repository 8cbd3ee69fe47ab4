//! An erasure takes exactly the events that its plan or its preview showed.

use std::fs::File;
use std::io::Write;

use inkwal::{Event, Query, Reason, Seq};
use inkwal_tests::{Journal, Run, wait_until};
use nix::pty::openpty;

use crate::library::client;

#[test]
fn a_plan_erases_what_it_selected_and_no_later_event() {
    let journal = Journal::new().started();
    let of_ada = |message| Event::message(message).field("USER", "ada");
    journal.append(&[Event::message("kept"), of_ada("secret")]);
    let plan = client(&journal).plan_erasure(Query::new().matching("USER", "ada"), "why").unwrap();
    assert_eq!((plan.count(), plan.sample()[0].message()), (1, Some(&b"secret"[..])));
    journal.append(&[of_ada("later")]);
    assert_eq!(journal.messages().len(), 3);

    assert_eq!(plan.erase().unwrap(), [Seq(4)]);
    plan.erase().unwrap();
    assert_eq!(journal.messages(), ["kept", "later"]);
}

#[test]
fn a_tombstone_takes_the_earlier_versions_of_its_own_document_only() {
    let journal = Journal::new().started();
    let client = client(&journal);
    let (people, others) = (client.documents("people"), client.documents("others"));
    people.put("ada", 1, "1").unwrap();
    people.put("bob", 1, "2").unwrap();
    others.put("ada", 1, "3").unwrap();
    let tombstone = people.delete("ada").unwrap().seq();
    let plan = client.plan_erasure(Query::new().seqs(tombstone..=tombstone), "why").unwrap();
    assert_eq!((Vec::from_iter(plan.seqs()), plan.earlier_versions()), (vec![Seq(1), Seq(4)], 1));
    plan.erase().unwrap();
    assert_eq!(people.get("ada").unwrap(), None);
    assert!(people.get("bob").unwrap().is_some() && others.get("ada").unwrap().is_some());
}

#[test]
fn a_query_that_only_looks_like_a_filter_is_refused() {
    let journal = Journal::of_four_segments();
    let all = Query::new;
    for query in
        [all(), all().or(), all().grep(""), all().case_sensitive(true), all().stream("_journal")]
    {
        let refused = client(&journal).plan_erasure(query, "why").unwrap_err();
        assert_eq!(refused.reason(), Reason::Invalid);
    }
}

#[test]
fn on_a_terminal_the_command_asks_and_then_erases_only_what_it_showed() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("secret \x1b[2J")]);
    for (answer, left) in [("no\n", 2), ("yes\n", 1)] {
        let terminal = openpty(None, None).unwrap();
        let mut command = journal.inkwal(["erase", "-g", "secret", "--reason", "why"]);
        let process = command.stdin(terminal.slave).background();
        wait_until("the question", || process.stderr().contains("Type yes"));
        assert!(process.stdout().contains("secret \\x1b[2J"), "{}", process.stdout());
        journal.append(&[Event::message("a later secret")]);
        let mut keyboard = File::from(terminal.master);
        keyboard.write_all(answer.as_bytes()).unwrap();
        process.wait().exited(0);
        assert_eq!(journal.messages().len(), left);
    }
}
