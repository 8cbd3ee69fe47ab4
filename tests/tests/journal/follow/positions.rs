//! What the daemon does with a source's position.

use inkwal::{Client, Event, Reason};
use inkwal_proto::wire::{Advance, Attachments};
use nix::sys::signal::Signal;

use super::*;

fn advance(client: &Client, steps: &[(&str, &str, &str)]) -> Vec<Result<(), Reason>> {
    let mut pipeline = client.pipeline();
    for &(source, from, to) in steps {
        let mut attachments = Attachments::default();
        attachments.advance =
            Some(Advance { source: source.into(), from: from.into(), to: to.into() });
        pipeline.send_with(&attachments, None, &[Event::message(to)]);
    }
    let outcomes = std::iter::from_fn(|| pipeline.outcome());
    outcomes.map(|outcome| outcome.map(drop).map_err(|error| error.reason())).collect()
}

#[test]
fn a_batch_is_stored_only_from_the_position_that_the_source_has() {
    let journal = Journal::new().started();
    let client = Client::connect_to(journal.socket()).unwrap();
    let (stale, invalid, long) = (Err(Reason::OutOfOrder), Err(Reason::Invalid), "x".repeat(513));
    let steps = [
        (("s", "1", "2"), stale),
        (("s", "", "1"), Ok(())),
        (("s", "", "9"), stale),
        (("s", "1", "2"), Ok(())),
        (("s", "1", "9"), stale),
        (("s2", "", "3"), Ok(())),
        (("s\t2", "", "9"), invalid),
        (("s", "2", ""), invalid),
        (("s", "2", &long), invalid),
    ];
    assert_eq!(advance(&client, &steps.map(|it| it.0)), steps.map(|it| it.1));
    assert_eq!(journal.messages(), ["1", "2", "3"]);
    let sources = client.status().unwrap().sources;
    let shown = Vec::from_iter(sources.iter().map(|it| (&*it.name, &*it.position, it.seq.0)));
    assert_eq!(shown, [("s", "2", 2), ("s2", "3", 3)]);
}

#[test]
fn a_user_has_a_bounded_number_of_sources_apart_from_consumers() {
    let journal = Journal::new().started();
    let client = Client::connect_to(journal.socket()).unwrap();
    let names = Vec::from_iter((0..=256).map(|number| number.to_string()));
    let mut outcomes =
        advance(&client, &Vec::from_iter(names.iter().map(|name| (&**name, "", "1"))));
    assert_eq!((outcomes.pop(), outcomes), (Some(Err(Reason::Limit)), vec![Ok(()); 256]));
    client.acknowledge("reader", journal.read(Query::new().last(1))[0].cursor()).unwrap();
    journal.inkwal(["forget", "--source", "7"]).succeeds();
    assert_eq!(advance(&client, &[("0", "1", "2"), ("256", "", "1")]), [Ok(()); 2]);
}

#[test]
fn a_position_survives_retention_shows_in_the_status_and_can_be_forgotten() {
    let mut journal = Journal::new().started();
    write(&journal, "app.log", "a\nb\n");
    source(&journal).succeeds();
    journal.inkwal(["rotate"]).succeeds();
    journal.inkwal(["vacuum", "--before", "3"]).succeeds();
    journal.kill();
    journal.start();
    write(&journal, "app.log", "c\n");
    source(&journal).succeeds();
    assert_eq!(stored(&journal), ["c"]);

    let status = &journal.inkwal(["status", "-o", "json"]).succeeds().json_lines()[0];
    let (shown, path) = (&status["sources"][0], journal.path("app.log"));
    assert_eq!((shown["name"].as_str(), shown["offset"].as_u64()), (Some("app"), Some(6)));
    assert_eq!((shown["file"].as_str(), &status["consumers"][0]), (path.to_str(), &().into()));
    assert!(journal.inkwal(["status"]).succeeds().text().contains(path.to_str().unwrap()));

    write(&journal, "other.log", "x\n");
    let other = || journal.inkwal(["append", "--file", "other.log", "--source", "app"]).finish();
    other().exited(2).says("follows /");
    journal.inkwal(["forget", "app"]).finish().says("no consumer");
    journal.inkwal(["forget", "--source", "app"]).succeeds();
    other().exited(0);
    assert_eq!(stored(&journal), ["c", "x"]);
}

#[test]
fn a_follower_stops_once_another_has_stored() {
    let journal = Journal::new().started();
    write(&journal, "app.log", "a\n");
    let mut first = source(&journal).arg("--follow").background();
    becomes(&journal, "a");
    first.signal(Signal::SIGSTOP);
    let stat = format!("/proc/{}/stat", first.pid());
    wait_until("the follower to stop", || fs::read_to_string(&stat).unwrap().contains(") T "));
    write(&journal, "app.log", "b\n");
    source(&journal).succeeds();
    write(&journal, "app.log", "c\n");
    first.signal(Signal::SIGCONT);
    first.wait().exited(69).says("another follower");
    assert_eq!(stored(&journal), ["a", "b"]);
}

#[test]
fn lines_that_a_repair_drops_are_read_from_the_file_again() {
    let small = Journal::new().with("max_event_size", "4KiB").with("max_batch_size", "8KiB");
    let mut journal = small.started();
    // Two lines make a batch, and several batches share a commit.
    let lines = Vec::from_iter((0..40).map(|number| format!("{number:04000}")));
    write(&journal, "app.log", lines.join("\n") + "\n");
    source(&journal).succeeds();
    journal.stop();
    journal.inkwald("repair").args(["--drop-after", "20", "--yes"]).succeeds();
    journal.start();
    source(&journal).succeeds();
    let messages = journal.inkwal(["-o", "cat"]).finish().lines();
    assert!(messages == lines, "{} lines", messages.len());
}
