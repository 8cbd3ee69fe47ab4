//! `inkwal-forward` against real NATS servers. `tests/system/with-server` provides the server and the
//! network namespace that it runs in.

mod check;
mod cluster;
mod delivery;
mod history;
mod holes;
mod links;
mod login;
mod nats;
mod power_loss;
mod retention;
mod settings;

use std::ops::Range;
use std::process::Command;

use inkwal::{Event, Seq};
use inkwal_tests::{Journal, Run, binary, wait_until};

use self::nats::Nats;

/// A running journal and the servers that it is forwarded to.
fn pair() -> (Journal, Nats) {
    (Journal::new().started(), Nats::single(""))
}

fn program(journal: &Journal, nats: &Nats, subcommand: &[&str]) -> Command {
    let mut command = journal.command(binary("inkwal-forward"));
    command.args(subcommand).args(["--url", &nats.urls()]).env("INKWAL_FORWARD_TIMEOUT", "100");
    command
}

fn service(journal: &Journal, nats: &Nats) -> Command {
    let mut command = program(journal, nats, &[]);
    command.arg("--checkpoint-interval=0.2");
    command
}

fn once(journal: &Journal, nats: &Nats) -> Command {
    program(journal, nats, &["--once"])
}

fn check(journal: &Journal, nats: &Nats) -> Command {
    program(journal, nats, &["check"])
}

/// One of the figures in the file that `--metrics-file=metrics` names.
fn metric(journal: &Journal, name: &str) -> Option<u64> {
    let page = std::fs::read_to_string(journal.path("metrics")).ok()?;
    let start = format!("inkwal_forward_{name}{{consumer=\"forward\"}} ");
    page.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok())
}

fn append_numbers(journal: &Journal, numbers: Range<u32>) -> Seq {
    let events: Vec<_> = numbers.map(|number| Event::message(number.to_string())).collect();
    journal.append(&events).last_seq()
}

fn stream_of(journal: &Journal) -> String {
    format!("inkwal-{}", journal.status().journal_id)
}

/// Waits until a checkpoint follows the last event, and the saved position has no lag.
fn await_rest(journal: &Journal, nats: &Nats) {
    let stream = stream_of(journal);
    wait_until("the forwarder to catch up", || {
        journal.status().consumers.first().is_some_and(|consumer| consumer.lag == 0)
            && nats.last(&stream).is_some_and(|last| last.subject.ends_with("._checkpoint"))
    });
}

/// Demands that NATS holds exactly the lines of `inkwal -o json`.
#[track_caller]
fn assert_same(journal: &Journal, nats: &Nats) {
    let (found, expected) =
        (nats.events(&stream_of(journal)), journal.inkwal(["-o", "json"]).succeeds().lines());
    assert!(!expected.is_empty());
    for (at, (found, expected)) in found.iter().zip(&expected).enumerate() {
        assert!(found == expected, "event {at} is\n{found:.400}\nand not\n{expected:.400}");
    }
    assert_eq!(found.len(), expected.len());
}

/// Demands that NATS holds each line of `inkwal -o json` once, in any order.
#[track_caller]
fn assert_all(journal: &Journal, nats: &Nats) {
    let mut found = nats.events(&stream_of(journal));
    let mut expected = journal.inkwal(["-o", "json"]).succeeds().lines();
    found.sort();
    expected.sort();
    assert!(found == expected, "NATS holds {} of {} events", found.len(), expected.len());
}

/// Runs `inkwald verify` against the newest checkpoint in NATS.
fn verify(journal: &Journal, nats: &Nats) -> Command {
    let note = program(journal, nats, &["checkpoint"]).succeeds().stdout;
    std::fs::write(journal.path("checkpoint"), note).unwrap();
    let mut verify = journal.inkwald("verify");
    verify.args(["--key", &journal.status().public_key, "--checkpoint", "checkpoint"]);
    verify
}
