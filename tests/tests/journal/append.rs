//! `inkwal append`: what it stores, what it acknowledges, and how it stops.

use std::io::Write;
use std::process::Stdio;
use std::{fs, io};

use inkwal::{Event, Query, Value};
use inkwal_tests::{Journal, Run, seeded, wait_until};
use nix::sys::signal::Signal;

fn events(journal: &Journal) -> Vec<Event> {
    journal.read(Query::new()).iter().map(|entry| entry.event().clone()).collect()
}

fn numbered(count: usize) -> Vec<String> {
    (1..=count).map(|number| format!("line {number} of a file that is long enough")).collect()
}

#[test]
fn a_message_is_stored_with_its_labels_and_its_number_is_printed() {
    let journal = Journal::new().started();
    assert_eq!(journal.inkwal(["append", "two\nlines"]).succeeds().text(), "1\n");
    let labels = ["-s", "shop", "-p", "err", "-t", "till", "--field", "A=b=c", "--field", "A="];
    assert_eq!(journal.inkwal(["append", "paid"]).args(labels).succeeds().text(), "2\n");
    let labelled = Event::message("paid").in_stream("shop").field("PRIORITY", 3);
    let labelled = labelled.field("SYSLOG_IDENTIFIER", "till").field("A", "b=c").field("A", "");
    assert_eq!(events(&journal), [Event::message("two\nlines"), labelled]);
}

#[test]
fn fields_alone_make_an_event_unless_there_is_input() {
    let journal = Journal::new().started();
    let append = || journal.inkwal(["append", "--field", "A=1"]);
    assert_eq!(append().succeeds().text(), "1\n");
    append().input("").exits(0).says("nothing was stored");
    append().input("line").succeeds();
    assert_eq!(events(&journal), [Event::new(), Event::message("line")].map(|it| it.field("A", 1)));
}

#[test]
fn an_events_own_priority_outranks_the_flag() {
    let journal = Journal::new().started();
    let append = ["append", "-p", "6", "--format", "json", r#"{"PRIORITY": 2} {}"#];
    assert_eq!(journal.inkwal(append).succeeds().text(), "1\n2\n");
    let own = Event::new().with("PRIORITY", Value::Json("2"));
    assert_eq!(events(&journal), [own, Event::new().field("PRIORITY", 6)]);
}

#[test]
fn what_cannot_be_stored_says_why_and_stores_nothing() {
    let mut journal = Journal::new().with("max_event_size", "4KiB").started();
    journal.inkwal(["append", "--field", "_PID=1", "forged"]).exits(65).says("_PID");
    journal.inkwal(["append", "-s", "_journal"]).input("forged").exits(65).says("0 events");
    journal.inkwal(["append", "--field", "PID", "no value"]).exits(2);
    journal.inkwal(["append", "--file", "absent.log"]).exits(65).says("absent.log");
    journal.inkwal(["append", "--file", "."]).exits(65).says("directory");
    journal.inkwal(["append", &"x".repeat(5000)]).exits(69).says("max_event_size");
    assert_eq!(events(&journal), []);
    journal.stop();
    journal.inkwal(["append", "nobody listens"]).exits(69);
}

#[test]
fn a_line_from_a_slow_pipe_is_acknowledged_as_it_arrives() {
    let journal = Journal::new().started();
    let mut append = journal.inkwal(["append", "--acks"]).stdin(Stdio::piped()).background();
    let mut pipe = append.take_stdin();
    for (count, piece) in (1..).zip(["a\r", "\nb\nc is cut", " in two\r\n"]) {
        pipe.write_all(piece.as_bytes()).unwrap();
        wait_until("the acknowledgement", || append.stdout().lines().count() == count);
        assert_eq!(journal.messages(), ["a", "b", "c is cut in two"][..count]);
    }
    drop(pipe);
    assert_eq!(append.wait().exited(0).text(), "1\n2\n3\n");
}

#[test]
fn a_bad_line_stops_the_run_with_all_before_it_stored() {
    let journal = Journal::new().with("max_event_size", "4KiB").started();
    let good = numbered(20_000);
    let input = format!("{}\n\n{}\nnever\n", good.join("\n"), "x".repeat(5000));
    let stopped = journal.inkwal(["append", "--acks"]).input(input).exits(65);
    let stopped =
        stopped.says("line 20002").says("max_event_size").says("20000 events were stored");
    assert_eq!(stopped.lines().len(), good.len());
    assert_eq!(journal.messages(), good);
}

#[test]
fn a_line_without_end_is_refused_while_it_still_comes() {
    let journal = Journal::new().started();
    for (flags, opening, filler) in [(&[][..], "", b'x'), (&["--format=json"], "{\"a\":", b'[')] {
        let mut command = journal.inkwal(["append"]);
        let mut append = command.args(flags).stdin(Stdio::piped()).background();
        let mut endless = io::Read::chain(opening.as_bytes(), io::repeat(filler));
        io::copy(&mut endless, &mut append.take_stdin()).unwrap_err();
        append.wait().exited(65).says("line 1");
    }
}

#[test]
fn atomic_input_is_stored_whole_or_not_at_all() {
    let journal =
        Journal::new().with("max_event_size", "4KiB").with("max_batch_size", "1MiB").started();
    let atomic = |input: String| journal.inkwal(["append", "--atomic"]).input(input).finish();
    let good = numbered(15_000);
    atomic(good.join("\n") + &"x".repeat(5000)).exited(65).says("0 events were stored");
    atomic(numbered(30_000).join("\n")).exited(69).says("max_batch_size");
    assert_eq!(events(&journal), []);

    atomic(good.join("\n")).exited(0);
    assert_eq!(journal.messages(), good);
    let entries = journal.read(Query::new());
    assert!(entries.iter().all(|entry| entry.commit_hash() == entries[0].commit_hash()));
}

#[test]
fn input_is_cut_into_batches_that_the_daemon_takes() {
    let journal =
        Journal::new().with("max_event_size", "4KiB").with("max_batch_size", "8KiB").started();
    journal.inkwal(["append"]).input(numbered(3000).join("\n")).succeeds();
    assert_eq!(journal.messages(), numbered(3000));
}

#[test]
fn crashes_of_the_daemon_neither_lose_nor_double_a_line() {
    let (mut journal, mut random) =
        (Journal::new().with("segment_size", "1MiB").started(), seeded());
    let mut append = journal.inkwal(["append", "--acks", "--timeout", "2min"]);
    let mut append = append.stdin(Stdio::piped()).background();
    let (mut pipe, lines) = (append.take_stdin(), numbered(40_000));
    for part in lines.chunks(random.usize(6000..10_000)) {
        writeln!(pipe, "{}", part.join("\n")).unwrap();
        journal.kill();
        journal.start();
    }
    drop(pipe);
    let acknowledged = append.wait().exited(0).lines();
    assert_eq!(journal.messages(), lines);
    let seqs: Vec<_> = journal.read(Query::new()).iter().map(|it| it.seq().to_string()).collect();
    assert_eq!(acknowledged, seqs);
}

#[test]
fn when_the_daemon_stops_answering_the_count_says_what_is_certain() {
    let mut journal = Journal::new().started();
    let mut append = journal.inkwal(["append", "--acks", "--timeout", "3s"]);
    let mut append = append.stdin(Stdio::piped()).background();
    let mut pipe = append.take_stdin();
    pipe.write_all(b"one\ntwo\n").unwrap();
    wait_until("the acknowledgements", || append.stdout() == "1\n2\n");
    journal.signal(Signal::SIGSTOP);
    let stat = format!("/proc/{}/stat", journal.pid());
    wait_until("the daemon to stop", || fs::read_to_string(&stat).unwrap().contains(") T "));
    pipe.write_all(b"three\n").unwrap();
    let stopped = append.wait().exited(75).says("line 3");
    stopped.says("2 events were stored, and the next 1 may have been");
}

#[test]
fn acknowledgements_that_nobody_reads_are_not_a_success() {
    let journal = Journal::new().started();
    let (_, unread) = io::pipe().unwrap();
    let mut append = journal.inkwal(["append", "--acks"]);
    // More than can be in flight, so that the command notices before it has stored everything.
    let output = append.input(numbered(2_000_000).join("\n")).stdout(unread).output().unwrap();
    let (stored, said) = (journal.messages(), String::from_utf8_lossy(&output.stderr));
    assert_eq!(output.status.code(), Some(1));
    assert!(said.contains(&format!(" {} events were stored", stored.len())), "{said}");
    assert_eq!(stored, numbered(stored.len()));
}

#[test]
fn several_words_are_one_message() {
    let journal = Journal::new().started();
    assert_eq!(journal.inkwal(["append", "order", "-t", "till", "paid"]).succeeds().text(), "1\n");
    journal.inkwal(["append", "refund  of", "-5", "--", "-f"]).succeeds();
    fs::write(journal.path("a.log"), "never").unwrap();
    journal.inkwal(["append", "a.log", "a.log"]).succeeds().says("--file");
    assert_eq!(journal.messages(), ["order paid", "refund  of -5 -f", "a.log a.log"]);
}

#[test]
fn what_is_durable_is_a_success_even_if_its_number_cannot_be_printed() {
    let journal = Journal::new().started();
    let forms: [&[&str]; 5] = [
        &["paid"],
        &["--id", "k", "paid"],
        &["--field", "MESSAGE=paid"],
        &["--format", "json", r#"{"MESSAGE":"paid"}"#],
        &["--atomic", "--acks", "--file", "paid.log"],
    ];
    fs::write(journal.path("paid.log"), "paid\n").unwrap();
    for form in forms {
        let full = fs::File::create("/dev/full").unwrap();
        let output = journal.inkwal(["append"]).args(form).stdout(full).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success() && said.contains("is stored"), "{form:?}: {said}");
    }
    assert_eq!(journal.messages(), ["paid"; 5]);
}
