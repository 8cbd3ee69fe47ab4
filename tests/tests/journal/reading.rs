//! `inkwal` without a subcommand: filters, positions and formats.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::{fs, slice};

use inkwal::{Cursor, Event, Query, Value};
use inkwal_tests::{Journal, Run, wait_for, wait_until};
use serde_json::json;

use crate::library::{numbered, numbers};

/// Events `0` to `11`, in three lanes, with priorities that go round.
pub(crate) fn twelve() -> Journal {
    let journal = Journal::new().started();
    let event = |n| numbered(n).field("LANE", n % 3).field("PRIORITY", n % 8);
    journal.append(&(0..12).map(event).collect::<Vec<_>>());
    journal
}

/// The messages that these flags select, on one line.
#[track_caller]
pub(crate) fn shown(journal: &Journal, flags: &str) -> String {
    journal.inkwal(["-o", "cat"]).args(flags.split_whitespace()).succeeds().lines().join(" ")
}

fn cursor(journal: &Journal, number: usize) -> String {
    journal.read(Query::new())[number].cursor().to_string()
}

#[test]
fn flags_select_what_they_do_in_journalctl() {
    let journal = twelve();
    let fifth = cursor(&journal, 5);
    for (flags, expected) in [
        ("LANE=1 LANE=2 PRIORITY=2", "2 10"),
        ("LANE=0 + PRIORITY=7", "0 3 6 7 9"),
        ("LANE!=0 LANE!=1", "2 5 8 11"),
        ("-p crit", "0 1 2 8 9 10"),
        ("-p debug..info", "6 7"),
        ("-g ^1", "1 10 11"),
        ("-n 2", "10 11"),
        ("-n +2", "0 1"),
        ("-rn2", "11 10"),
        ("-n LANE=0", "0 3 6 9"),
        ("-b LANE=0 -xe", "0 3 6 9"),
        ("-n", "2 3 4 5 6 7 8 9 10 11"),
        ("-n 1 -n 0", ""),
        ("--seq 3", "2"),
        ("--seq 11..", "10 11"),
        ("-S -1h -U tomorrow -n 1", "11"),
        ("-U yesterday", ""),
        ("-s other", ""),
        (&format!("--cursor {fifth} -n 2"), "5 6"),
        (&format!("--after-cursor {fifth} -n 2"), "6 7"),
        (&format!("--after-cursor {fifth} -r"), "4 3 2 1 0"),
    ] {
        assert_eq!(shown(&journal, flags), expected, "{flags}");
    }
    journal.inkwal(["-g", "nowhere"]).exits(1);
}

#[test]
fn wrong_usage_exits_2_and_no_daemon_69() {
    let mut journal = Journal::new().started();
    let wrong = "stauts|+ A=1|-n x|-b x|-p 8|-S soon|-S today -U yesterday|-f -r|-c x|-g (|\
                 -o json status|--consumer c -s _journal -f|vacuum|bench|--timeout 0";
    for flags in wrong.split('|') {
        assert_ne!(journal.inkwal(flags.split(' ')).exits(2).stderr, "");
    }
    journal.inkwal(["--vacuum-size=1G"]).exits(2).says("inkwal vacuum --size");
    journal.stop();
    journal.inkwal(["-n1"]).exits(69).says("no daemon listens");
    journal.inkwal(["-n1", "--timeout", "50ms"]).exits(69).says("gave up after 50ms");
}

#[test]
fn each_format_shows_the_event() {
    let journal = Journal::new().started();
    let event = Event::message("a\nb").field("SYSLOG_IDENTIFIER", "shop").in_stream("pay");
    journal.append(&[event.with("total", Value::Json("[1]"))]);
    let show = |flags: &str| journal.inkwal(flags.split(' ')).succeeds();
    let (entry, pid) = (journal.read(Query::new()).remove(0), std::process::id());

    let (seconds, micros) = (entry.time_us() / 1_000_000, entry.time_us() % 1_000_000);
    let prefix = format!("{seconds}.{micros:06} shop[{pid}]: ");
    let short = format!("{prefix}a\n{:1$}b\n", "", prefix.len());
    assert_eq!(show("-o short-unix --no-hostname").text(), short);
    let mut in_tokyo = journal.inkwal(["-o", "short-iso"]);
    assert!(in_tokyo.env("TZ", "JST-9").succeeds().text().contains("+09:00 "));
    assert!(in_tokyo.arg("--utc").succeeds().text().contains("+00:00 "));

    let object = show("-o json").json_lines().remove(0);
    for (name, value) in
        [("MESSAGE", json!("a\nb")), ("total", json!([1])), ("__SEQNUM", json!("1"))]
    {
        assert_eq!(object[name], value);
    }
    assert_eq!(object["_PID"], pid.to_string());
    assert_eq!(show("-o json-pretty").text().parse::<serde_json::Value>().unwrap(), object);
    assert_eq!(show("-o cat --output-fields total,_STREAM,__SEQNUM").text(), "[1]\npay\n1\n");
    assert_eq!(show("-o verbose --output-fields total").lines()[1..], ["    total=[1]"]);
    let export = show("-o export --output-fields MESSAGE,total");
    assert!(export.text().ends_with("\nMESSAGE\n\x03\0\0\0\0\0\0\0a\nb\nTOTAL=[1]\n\n"));
    assert_eq!(show("NO=1").text(), "-- No entries --\n");
}

#[test]
fn listings_show_values_names_boots_and_space() {
    let journal = twelve();
    let list = |flags: &str| journal.inkwal(flags.split(' ')).succeeds();
    let mut lanes = list("-F LANE -p alert").lines();
    lanes.sort();
    assert_eq!(lanes, numbers(3));
    assert_eq!(list("-F LANE PRIORITY=7").text(), "1\n");
    assert!(list("-N").lines().contains(&"LANE".into()));
    let boot = journal.status().boot_id.to_string();
    assert!(list("--list-boots").lines()[1].starts_with(&format!("  0 {boot} ")));
    assert_eq!(list("--list-boots -q").lines(), list("--list-boots").lines()[1..]);
    assert_eq!(list("--list-boots -o json").json_lines()[0][0]["boot_id"], boot);
    assert_eq!(shown(&journal, &format!("-b {boot} -n 1")), "11");
    assert!(list("--disk-usage").text().contains("iB in the file system"));
}

#[test]
fn a_cursor_file_resumes_and_a_foreign_cursor_is_an_error() {
    let journal = twelve();
    assert_eq!(shown(&journal, "--cursor-file at -n +5"), "0 1 2 3 4");
    assert_eq!(shown(&journal, "--cursor-file at -n 5"), "5 6 7 8 9");
    assert_eq!(shown(&journal, "--cursor-file at"), "10 11");
    assert_eq!(shown(&journal, "--cursor-file at"), "");
    let last = cursor(&journal, 11);
    assert_eq!(fs::read_to_string(journal.path("at")).unwrap(), format!("{last}\n"));
    assert_eq!(shown(&journal, "-n 0 --show-cursor"), format!("-- cursor: {last}"));

    twelve().inkwal(["--cursor", &last]).exits(66).says("journal");
    fs::write(journal.path("at"), "scribble").unwrap();
    journal.inkwal(["--cursor-file", "at"]).exits(65).says("at: expected a cursor");
}

#[test]
fn a_consumer_advances_only_past_what_was_written_out() {
    let mut journal = twelve();
    let mut full = journal.inkwal(["--consumer", "c"]);
    full.stdout(fs::OpenOptions::new().write(true).open("/dev/full").unwrap());
    assert_eq!(full.stderr(Stdio::null()).status().unwrap().code(), Some(1));
    assert_eq!(shown(&journal, "--consumer c -n 3"), "0 1 2");
    journal.kill();
    journal.start();
    assert_eq!(shown(&journal, "--consumer c -n 2"), "3 4");
    journal.inkwal(["forget", "c"]).succeeds();
    journal.inkwal(["forget", "c"]).exits(1);
    assert_eq!(shown(&journal, "--consumer c -n 1"), "0");
}

#[test]
fn following_carries_on_across_restarts_and_saves_its_position() {
    let mut journal = twelve();
    let tail = journal.inkwal(["-f", "-o", "cat", "--cursor-file", "at"]).background();
    let consumer = journal.inkwal(["-f", "-o", "cat", "--consumer", "c"]).background();
    for number in 12..15 {
        let last = format!("{}\n", number - 1);
        wait_until("both to show it", || {
            [&tail, &consumer].iter().all(|one| one.stdout().ends_with(&last))
        });
        journal.kill();
        journal.start();
        journal.append(slice::from_ref(&numbered(number)));
    }
    let last = journal.read(Query::new()).pop().unwrap().cursor();
    wait_until("the cursor file", || {
        let saved = fs::read_to_string(journal.path("at")).unwrap_or_default();
        saved.trim().parse::<Cursor>().is_ok_and(|saved| saved.seq() >= last.seq())
    });
    wait_until("the consumer", || journal.status().consumers.iter().any(|c| c.seq >= last.seq()));
    assert!(tail.stdout().lines().eq(&numbers(15)[2..]));
    assert!(consumer.stdout().lines().eq(&numbers(15)));
}

#[test]
fn a_read_names_a_repairs_gap_if_it_passes_over_it_and_goes_on() {
    let mut journal = Journal::new().started();
    (0..3).for_each(|number| _ = journal.append(&[numbered(number)]));
    let (kept, lost) = (cursor(&journal, 0), cursor(&journal, 1));
    journal.stop();
    journal.inkwald("repair").args(["--drop-after", "1", "--yes"]).succeeds();
    journal.start();
    journal.append(&[numbered(3)]);

    let read = |flags: &str| journal.inkwal(["-o", "cat"]).args(flags.split(' ')).succeeds();
    let after = format!("--after-cursor {kept}");
    for (flags, expected) in [
        ("-q", "0 3"),
        ("-r", "3 0"),
        ("-n 2", "0 3"),
        ("NO=1", ""),
        ("--seq 2", ""),
        (&after, "3"),
    ] {
        let done = read(flags).says("lost");
        assert_eq!(done.lines().join(" "), expected, "{flags}");
        assert_eq!(done.stderr.lines().count(), 1, "{flags}");
    }
    for flags in ["-n 1", "-n +1", "-r -n 1", "--seq 1"] {
        assert_eq!(read(flags).stderr, "", "{flags}");
    }
    journal.inkwal(["--after-cursor", &lost]).exits(66).says("lost");
}

#[test]
fn a_closed_pipe_ends_even_an_idle_follower_quietly() {
    let journal = twelve();
    let mut command = journal.inkwal(["-f", "-n1"]);
    let mut follower = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    BufReader::new(follower.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    wait_for("the follower to end", || follower.try_wait().unwrap());
    let ended = follower.wait_with_output().unwrap();
    assert_eq!((ended.status.code(), ended.stderr), (Some(0), Vec::new()));
}

#[test]
fn a_stopped_journal_is_read_from_its_folder_and_left_as_it_was() {
    let mut journal = twelve();
    journal.kill();
    let files =
        || journal.segments().iter().map(|path| fs::read(path).unwrap()).collect::<Vec<_>>();
    let (before, scratch) = (files(), journal.path("tmp"));
    fs::create_dir(&scratch).unwrap();
    let mut read = journal.inkwal(["-D", "journal", "-o", "cat", "LANE=1", "-r"]);
    assert_eq!(read.env("TMPDIR", &scratch).succeeds().text(), "10\n7\n4\n1\n");
    assert!(files() == before);
    assert_eq!(fs::read_dir(scratch).unwrap().count(), 0);
    journal.inkwal(["-D", "nowhere"]).exits(66).says("nowhere");
}
