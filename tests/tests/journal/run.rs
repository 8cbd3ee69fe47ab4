//! `inkwal run`: the command behaves as it would alone, and the journal has all of it.

use std::fs;
use std::io::{self, Write};
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Command, Stdio};

use inkwal::{Entry, Query};
use inkwal_tests::{Journal, Process, Run, binary, wait_until};
use nix::sys::signal::{Signal, killpg};

fn run(journal: &Journal, flags: &[&str], script: &str) -> Command {
    let mut command = journal.inkwal(["run"]);
    command.args(flags).args(["--", "sh", "-c", script]);
    command
}

/// Starts a script with a pipe as its input, and waits until it has written `ready`.
fn started(journal: &Journal, flags: &[&str], script: &str) -> Process {
    let before = output(journal, "stdout").len();
    let process = run(journal, flags, script).stdin(Stdio::piped()).background();
    wait_until("the command to be ready", || output(journal, "stdout").len() > before);
    process
}

fn text(entry: &Entry, name: &str) -> String {
    entry.get(name).map(|value| value.to_text().into()).unwrap_or_default()
}

fn output(journal: &Journal, name: &str) -> Vec<String> {
    let entries = journal.read(Query::new().matching("JOB_OUTPUT", name));
    entries.iter().map(|entry| text(entry, "MESSAGE")).collect()
}

fn last(journal: &Journal, name: &str) -> String {
    text(&journal.read(Query::new().last(1))[0], name)
}

#[test]
fn the_start_the_output_and_the_status_are_journaled_and_passed_on() {
    let journal = Journal::new().started();
    let script = "cat; echo 'to stderr' >&2; printf last; exit 3";
    let ran = run(&journal, &["-s", "work"], script).input("in\r\n").exits(3);
    assert_eq!((ran.text(), &*ran.stderr), ("in\r\nlast", "to stderr\n"));
    assert_eq!(output(&journal, "stdout"), ["in", "last"]);
    assert_eq!(output(&journal, "stderr"), ["to stderr"]);
    let entries = journal.read(Query::new().stream("work").identifier("sh"));
    let quoted = r"sh -c 'cat; echo '\''to stderr'\'' >&2; printf last; exit 3'";
    assert_eq!((entries.len(), &*text(&entries[0], "JOB_COMMAND")), (5, quoted));
    assert_eq!([last(&journal, "JOB_STATE"), last(&journal, "EXIT_STATUS")], ["failed", "3"]);
}

#[test]
fn a_flood_of_output_is_journaled_to_its_last_line() {
    let journal = Journal::new().started();
    assert_eq!(run(&journal, &["-q"], "seq 50000").succeeds().text(), "");
    assert!(output(&journal, "stdout").into_iter().eq((1..=50_000).map(|line| line.to_string())));
    assert_eq!(last(&journal, "JOB_STATE"), "finished");
}

#[test]
fn a_line_past_the_event_limit_is_split_between_characters() {
    let journal =
        Journal::new().with("max_event_size", "4KiB").with("max_batch_size", "8KiB").started();
    let line = "日本語".repeat(3000);
    run(&journal, &[], "cat").input(&line).succeeds();
    let parts = output(&journal, "stdout");
    assert_eq!(parts.concat(), line);
    let continued = journal.read(Query::new().matching("JOB_LINE_CONTINUES", "1"));
    assert_eq!(continued.len(), parts.len() - 1);
}

#[test]
fn the_command_does_not_run_unless_its_start_is_durable() {
    let mut journal = Journal::new().started();
    run(&journal, &["--field", "_PID=1"], "touch ran").exits(65).says("was not run");
    journal.stop();
    run(&journal, &[], "touch ran").exits(69).says("was not run");
    assert!(!journal.path("ran").exists());
}

#[test]
fn a_command_that_cannot_start_is_a_failed_job() {
    let journal = Journal::new().started();
    for (program, code) in [("./absent", 127), ("/", 126)] {
        journal.inkwal(["run", program]).exits(code).says("cannot run");
        assert_eq!(last(&journal, "EXIT_STATUS"), code.to_string());
    }
}

#[test]
fn signals_reach_the_command_and_its_death_is_imitated() {
    let journal = Journal::new().started();
    let script = "trap 'echo caught; exit 7' USR1; echo ready; while sleep 0.05; do :; done";
    let mut trapping = started(&journal, &[], script);
    trapping.signal(Signal::SIGUSR1);
    assert_eq!(trapping.wait().exited(7).text(), "ready\ncaught\n");

    let mut plain = started(&journal, &[], "echo ready; exec cat");
    plain.signal(Signal::SIGTERM);
    assert_eq!(plain.wait().status.signal(), Some(Signal::SIGTERM as i32));
    assert_eq!(last(&journal, "JOB_REASON"), "killed by SIGTERM");
}

#[test]
fn the_command_blocks_and_ignores_the_signals_that_it_would_alone() {
    let journal = Journal::new().started();
    let masks = |wrapper: &str| {
        let script = format!("trap '' HUP; exec {wrapper} grep '^Sig[BI]' /proc/self/status");
        let shown = journal.command("sh").args(["-c", &script]).arg(binary("inkwal")).succeeds();
        // Past the first 31 lie signals that the C library keeps for itself.
        let mask = |line: &String| u64::from_str_radix(&line[8..], 16).unwrap() & 0x7fff_ffff;
        shown.lines().iter().map(mask).collect::<Vec<_>>()
    };
    assert_eq!(masks("\"$0\" run --"), masks(""));
}

#[test]
fn a_process_left_in_the_background_does_not_hold_the_job_open() {
    let journal = Journal::new().started();
    let mut process = started(&journal, &[], "exec 3<&0; cat <&3 & echo ready");
    let _keeps_cat_running = process.take_stdin();
    process.wait().exited(0);
    assert_eq!(last(&journal, "JOB_STATE"), "finished");
}

#[test]
fn a_reader_that_leaves_breaks_the_commands_pipe() {
    let journal = Journal::new().started();
    let (_, unread) = io::pipe().unwrap();
    let status = journal.inkwal(["run", "yes"]).stdout(unread).status().unwrap();
    assert_eq!(status.code(), Some(128 + Signal::SIGPIPE as i32));
    assert_eq!(last(&journal, "JOB_REASON"), "killed by SIGPIPE");
}

#[test]
fn output_that_the_journal_missed_is_shown_and_counted() {
    let mut journal = Journal::new().started();
    let mut process = started(&journal, &["-q", "--timeout", "3s"], "echo ready; cat; exit 5");
    let mut pipe = process.take_stdin();
    journal.stop();
    pipe.write_all(b"missed\n").unwrap();
    wait_until("the line to be passed on", || process.stdout() == "missed\n");
    journal.start();
    drop(pipe);
    process.wait().exited(5).says("may not be in the journal: 1");
    assert_eq!(last(&journal, "JOB_LINES_LOST"), "1");
}

#[test]
fn lines_are_journaled_again_as_soon_as_a_stalled_daemon_is_back() {
    let mut journal = Journal::new().started();
    let mut process = started(&journal, &["-q", "--timeout", "2s"], "echo ready; cat");
    let mut pipe = process.take_stdin();
    journal.signal(Signal::SIGSTOP);
    let stat = format!("/proc/{}/stat", journal.pid());
    wait_until("the daemon to stop", || fs::read_to_string(&stat).unwrap().contains(") T "));
    pipe.write_all(b"during\n").unwrap();
    wait_until("the line to be given up", || process.stdout() == "during\n");
    journal.signal(Signal::SIGCONT);
    pipe.write_all(b"late\n").unwrap();
    wait_until("the line", || output(&journal, "stdout").last().is_some_and(|it| it == "late"));
    drop(pipe);
    process.wait().exited(0).says("may not be in the journal");
}

#[test]
fn a_signal_reaches_the_command_once_whether_it_went_to_the_group_or_not() {
    let journal = Journal::new().started();
    let script = "trap 'echo term' TERM; trap 'echo usr1' USR1; echo ready
        while :; do read -r line; [ \"$line\" != end ] || exit 0; done";
    let mut command = run(&journal, &[], script);
    let mut process = command.process_group(0).stdin(Stdio::piped()).background();
    let mut expected = String::from("ready\n");
    let printed = |process: &Process, expected: &str| {
        wait_until("the trap", || process.stdout().len() >= expected.len());
        assert_eq!(process.stdout(), expected);
    };
    printed(&process, &expected);
    process.signal(Signal::SIGUSR1);
    expected += "usr1\n";
    for to_group in [true, false, true, true, false] {
        printed(&process, &expected);
        match to_group {
            true => killpg(process.pid(), Signal::SIGTERM).unwrap(),
            false => process.signal(Signal::SIGTERM),
        }
        expected += "term\n";
        printed(&process, &expected);
        // Signals are passed on in order, so a second TERM would come before this.
        process.signal(Signal::SIGUSR1);
        expected += "usr1\n";
    }
    printed(&process, &expected);
    process.take_stdin().write_all(b"end\n").unwrap();
    assert_eq!(process.wait().exited(0).text(), expected);
}
