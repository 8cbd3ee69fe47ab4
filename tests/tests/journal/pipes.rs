//! `program | inkwal append`: bad lines and signals on a live pipe.

use std::fs;
use std::io::Write;
use std::os::unix::process::ExitStatusExt;
use std::process::{ChildStdin, Stdio};

use inkwal::Query;
use inkwal_tests::{Finished, Journal, Process, Run, binary, wait_until};
use nix::sys::signal::Signal;

/// Starts `inkwal append` on a pipe, and waits until it has stored a first line.
fn started(journal: &Journal, flags: &[&str]) -> (Process, ChildStdin) {
    let mut append = journal.inkwal(["append", "--acks"]);
    let mut append = append.args(flags).stdin(Stdio::piped()).background();
    let mut pipe = append.take_stdin();
    pipe.write_all(b"started\n").unwrap();
    wait_until("the first line", || !append.stdout().is_empty());
    (append, pipe)
}

#[track_caller]
fn dies_of(append: Process, signal: Signal) -> Finished {
    let finished = append.wait();
    assert_eq!(finished.status.signal(), Some(signal as i32), "{}", finished.stderr);
    finished
}

#[test]
fn with_format_auto_no_line_stops_the_producer() {
    let journal = Journal::new().with("max_event_size", "4KiB").started();
    let (append, mut pipe) = started(&journal, &["--format", "auto", "-t", "shop"]);
    let long = "x".repeat(10_000);
    writeln!(pipe, "{{\"msg\":\"a\",\"ratio\":NaN}}\n{{\"torn\":\n{long}\n{{\"msg\":\"b\"}}")
        .unwrap();
    drop(pipe);
    append.wait().exited(0).says("line 4").says("LINE_CONTINUES");
    assert_eq!(journal.messages().concat(), format!("starteda{{\"torn\":{long}b"));
    assert_eq!(journal.read(Query::new().matching("ratio", "NaN")).len(), 1);
    assert_eq!(journal.read(Query::new().matching("LINE_CONTINUES", "1")).len(), 2);
}

#[test]
fn the_last_lines_of_a_program_that_is_stopped_are_stored() {
    for signal in [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP] {
        let journal = Journal::new().started();
        let (mut append, mut pipe) = started(&journal, &["--stop-timeout", "2min"]);
        append.signal(signal);
        pipe.write_all(b"refunded\npaid 10").unwrap();
        drop(pipe);
        dies_of(append, signal).says("3 events were stored");
        assert_eq!(journal.messages(), ["started", "refunded", "paid 10"]);
        assert_eq!(journal.read(Query::new().matching("LINE_CUT", "1"))[0].seq().0, 3);
    }
}

#[test]
fn half_a_line_is_stored_even_if_the_pipe_stays_open() {
    let journal = Journal::new().started();
    let (mut append, mut pipe) = started(&journal, &["--stop-timeout", "1s"]);
    pipe.write_all(b"refunded\npaid 10").unwrap();
    append.signal(Signal::SIGTERM);
    dies_of(append, Signal::SIGTERM).says("3 events were stored");
    assert_eq!(journal.messages(), ["started", "refunded", "paid 10"]);
    assert_eq!(journal.read(Query::new().matching("LINE_CUT", "1")).len(), 1);
}

#[test]
fn neither_an_open_pipe_nor_a_stalled_daemon_holds_up_a_stop() {
    let mut journal = Journal::new().started();
    let (mut append, _open) = started(&journal, &["--stop-timeout", "100ms"]);
    append.signal(Signal::SIGTERM);
    dies_of(append, Signal::SIGTERM).says("1 event was stored\n");

    let (mut append, mut pipe) = started(&journal, &["--stop-timeout", "1s", "--timeout", "1h"]);
    journal.signal(Signal::SIGSTOP);
    let stat = format!("/proc/{}/stat", journal.pid());
    wait_until("the daemon to stop", || fs::read_to_string(&stat).unwrap().contains(") T "));
    pipe.write_all(b"unanswered\n").unwrap();
    append.signal(Signal::SIGTERM);
    dies_of(append, Signal::SIGTERM).says("1 event was stored, and the next 1 may have been");
}

#[test]
fn an_interrupted_import_counts_what_it_stored_and_an_atomic_one_stores_nothing() {
    let journal = Journal::new().started();
    let mut atomic = journal.inkwal(["append", "--atomic"]).stdin(Stdio::piped()).background();
    let mut pipe = atomic.take_stdin();
    // This is more than a pipe holds, so the command is reading once it is written.
    pipe.write_all("half of it\n".repeat(20_000).as_bytes()).unwrap();
    atomic.signal(Signal::SIGINT);
    drop(pipe);
    dies_of(atomic, Signal::SIGINT).says("0 events were stored");

    let lines = Vec::from_iter((0..2_000_000).map(|number| number.to_string()));
    let mut import = journal.inkwal(["append", "--acks"]).input(lines.join("\n")).background();
    wait_until("the first lines", || !import.stdout().is_empty());
    import.signal(Signal::SIGINT);
    let stopped = dies_of(import, Signal::SIGINT);
    let stored = journal.status().last_seq.0 as usize;
    assert!(stored < lines.len());
    assert_eq!(journal.read(Query::new().last(1))[0].message(), Some(lines[stored - 1].as_bytes()));
    stopped.says(&format!(" {stored} events were stored"));
}

#[test]
fn a_signal_that_nohup_ignores_stays_ignored() {
    let journal = Journal::new().started();
    let mut nohup = journal.command("nohup");
    nohup.arg(binary("inkwal")).args(["append", "--acks", "--stop-timeout", "0s"]);
    let mut append = nohup.stdin(Stdio::piped()).background();
    let mut pipe = append.take_stdin();
    for count in 1..=2 {
        pipe.write_all(b"line\n").unwrap();
        wait_until("the line", || append.stdout().lines().count() == count);
        append.signal(Signal::SIGHUP);
    }
    drop(pipe);
    append.wait().exited(0);
}
