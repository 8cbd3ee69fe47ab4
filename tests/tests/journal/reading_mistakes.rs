//! What a newcomer types, and what comes of it.

use std::path::Path;

use inkwal::{Event, Query};
use inkwal_tests::{Journal, Run, wait_until};

use crate::reading::{shown, twelve};

#[test]
fn a_misspelt_command_gets_a_suggestion() {
    let journal = Journal::uninitialised();
    for (line, suggestion) in [
        ("stauts", "Did you mean 'inkwal status'"),
        ("STATUS", "Did you mean 'inkwal status'?"),
        ("apend order paid", "Did you mean 'inkwal append'?"),
        ("--timeout 1s vacum --size 1G", "Did you mean 'inkwal vacuum'?"),
        ("stauts --help", "Did you mean 'inkwal status'"),
    ] {
        journal.inkwal(line.split(' ')).exits(2).says(suggestion);
    }
}

#[test]
fn a_misplaced_argument_gets_advice() {
    let journal = Journal::uninitialised();
    for (line, advice) in [
        ("tail", "'inkwal -f'"),
        ("init", "'inkwald init'"),
        ("refund", "-g 'refund'"),
        ("17", "--seq 17"),
        ("/var/lib/inkwal", "-D /var/lib/inkwal"),
        ("--since 2026-03-01 09:00", "Put quotes around"),
        ("--sinse today", "--since"),
        ("-20", "-n N"),
        ("--force", "It goes after 'inkwal vacuum'"),
        ("-s payments append sale", "inkwal append -s payments sale"),
        ("-D copy status", "does not take -D"),
        ("--since 1h", "write -1h"),
        ("A=1 status", "the command must come first"),
        ("checkpoint now", "'inkwal checkpoint' does not expect the argument 'now'"),
        ("get -D copy limits", "'inkwald serve --dir FOLDER'"),
        ("prove refund", "'refund' is not a match"),
        ("jobs --uid root", "id -u"),
        ("put limits", "<JSON>"),
        ("wipe\x1b[2J", r"wipe\u{1b}[2J"),
    ] {
        journal.inkwal(line.split(' ')).exits(2).says(advice);
    }
}

#[test]
fn the_daemon_advises_too() {
    let journal = Journal::uninitialised();
    let inkwald = |line: &str| {
        let mut command = journal.command(inkwal_tests::binary("inkwald"));
        command.args(line.split(' ')).finish()
    };
    std::fs::write(journal.path("file"), "").unwrap();
    inkwald("serv").exited(2).says("'serve'");
    inkwald("status").exited(2).says("'inkwal --help'");
    inkwald("--dir copy verify").exited(2).says("--dir goes after a command");
    inkwald("verify copy").exited(2).says("--dir FOLDER");
    for command in ["init", "serve --socket socket", "verify", "repair"] {
        inkwald(&format!("{command} --dir file")).exited(1).says("is a file");
    }
}

#[test]
fn several_words_are_one_message() {
    let journal = Journal::new().started();
    journal.inkwal(["append", "order", "paid"]).succeeds();
    assert_eq!(journal.messages(), ["order paid"]);
}

#[test]
fn priorities_are_taken_as_loggers_spell_them() {
    let journal = Journal::new().started();
    for name in ["error", "warn", "ERROR", "Info"] {
        journal.inkwal(["append", "-p", name, name]).succeeds();
    }
    assert_eq!(shown(&journal, "PRIORITY=3"), "error ERROR");
    assert_eq!(shown(&journal, "-p ERROR"), "error ERROR");
    assert_eq!(shown(&journal, "-p warn..WARNING"), "warn");
}

#[test]
fn deleting_a_document_that_does_not_exist_warns_that_no_event_was_removed() {
    let journal = twelve();
    let deleted = journal.inkwal(["delete", "3"]).succeeds();
    assert_eq!(deleted.says("no such document").says("no event was removed").text(), "13\n");
    journal.inkwal(["put", "3", "true"]).succeeds();
    assert_eq!(journal.inkwal(["delete", "3"]).succeeds().stderr, "");
    journal.inkwal(["delete", "3"]).succeeds().says("no such document");
}

#[test]
fn since_and_until_take_what_date_prints() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("sale")]);
    let second = journal.read(Query::new())[0].time_us() / 1_000_000;
    // Half-hour offsets, numeric abbreviations, and summer time in either half of the year.
    for zone in ["UTC", "<+0545>-5:45", "NST3:30NDT,M3.2.0,M11.1.0", "AEST-10AEDT,M10.1.0,M4.1.0"] {
        for form in [None, Some("-R"), Some("-Ins"), Some("--rfc-3339=ns"), Some("+%s")] {
            let date = |second: u64| {
                let mut date = journal.command("date");
                date.env("TZ", zone).arg(format!("--date=@{second}")).args(form);
                date.succeeds().lines().remove(0)
            };
            let read = |since: &str, until: &str| {
                let mut read = journal.inkwal(["-o", "cat", "-S", since, "-U", until]);
                read.env("TZ", zone).succeeds().lines()
            };
            let (before, after) = (date(second), date(second + 1));
            assert_eq!(read(&before, &after), ["sale"], "{before}");
            assert!(read(&after, "tomorrow").is_empty(), "{after}");
        }
    }
}

#[test]
fn since_takes_every_time_that_inkwal_prints() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("sale").field("SYSLOG_IDENTIFIER", "shop")]);
    let read = |flags: &[&str]| journal.inkwal(flags).env("TZ", "<-0330>3:30").succeeds().lines();
    let mut times = read(&["-o", "cat", "--output-fields", "__REALTIME_TIMESTAMP"]);
    for format in ["", "-precise", "-iso", "-iso-precise", "-full", "-unix"] {
        let line = read(&["--no-hostname", "-o", &format!("short{format}")]).remove(0);
        times.push(line.split_once(" shop").unwrap().0.into());
    }
    times.push(read(&["-o", "verbose"])[0].split_once(" [").unwrap().0.into());
    for time in times {
        assert_eq!(read(&["-o", "cat", "--since", &time]), ["sale"], "{time}");
        // An event of another day or zone would pass the first check too.
        journal.inkwal(["-S", &time, "-U", "-20min"]).env("TZ", "<-0330>3:30").exits(2);
    }
}

#[test]
fn a_time_in_the_repeated_hour_warns_unless_it_has_a_zone() {
    let journal = Journal::new().started();
    let read = |time: &str| {
        journal.inkwal(["-S", time]).env("TZ", "CET-1CEST,M3.5.0,M10.5.0/3").succeeds()
    };
    read("2025-10-26 02:15").says("happens twice").says("add +02 or +01");
    assert_eq!(read("2025-10-26 02:15 +01").stderr, "");
}

#[test]
fn a_time_zone_that_does_not_exist_gets_one_warning() {
    let journal = twelve();
    let read = |zone| journal.inkwal(["-S", "-1h", "-U", "now"]).env("TZ", zone).succeeds();
    assert_eq!(read("Mars/Olympus").says("TZ=Mars/Olympus").stderr.lines().count(), 1);
    assert_eq!(read("").stderr + &read("UTC").stderr, "");
}

#[test]
fn a_flag_that_is_ignored_warns_and_changes_no_output() {
    let journal = twelve();
    for (plain, extra) in [
        ("--disk-usage", "-o json"),
        ("-F LANE --seq 1", "-o json"),
        ("-N --seq 1", "-o export"),
        ("-F LANE --seq 1", "-n 0"),
        ("--list-boots", "-s payments"),
        ("-n 1", "--output-fields LANE"),
    ] {
        let expected = journal.inkwal(plain.split(' ')).succeeds();
        let warned = journal.inkwal(plain.split(' ')).args(extra.split(' ')).succeeds();
        assert_eq!(warned.says("ignored").text(), expected.text());
        assert_eq!(expected.stderr, "");
    }
    assert_eq!(journal.inkwal(["--list-boots", "-o", "json"]).succeeds().stderr, "");
}

#[test]
fn a_misspelt_stream_gets_a_suggestion() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("sale").in_stream("payments")]);
    journal.inkwal(["-s", "payment"]).succeeds().says(r#"Did you mean "payments"?"#);
    for flags in ["-s payment -q", "-s logins", "-s payments -U yesterday"] {
        assert_eq!(journal.inkwal(flags.split(' ')).succeeds().stderr, "", "{flags}");
    }
}

#[test]
fn a_file_is_no_journals_folder() {
    let journal = Journal::new();
    journal.inkwal(["-D", "journal/identity"]).exits(1).says("needs a journal's folder");
    for folder in ["nowhere", "."] {
        journal.inkwal(["-D", folder]).exits(66).says("needs a journal's folder");
    }
    journal.inkwal(["--socket", "journal", "status"]).exits(69).says("is not a socket");
}

#[test]
fn following_a_folder_shows_what_is_there_and_says_that_it_cannot_follow() {
    let journal = twelve();
    let read = journal.inkwal(["-D", "journal", "-f", "-n", "2", "-o", "cat"]).succeeds();
    assert_eq!(read.says("cannot follow").lines(), ["10", "11"]);
}

#[test]
fn after_a_reboot_boot_0_is_the_running_boot_even_without_an_event() {
    let mut journal = Journal::uninitialised();
    let earlier = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/journals/format-1/journal");
    journal.command("cp").arg("-r").arg(earlier).arg(journal.dir()).succeeds();
    journal.command("chmod").arg("600").arg(journal.dir().join("identity")).succeeds();
    let old = shown(&journal, "-D journal -b");
    assert_ne!(old, "");

    journal.start();
    assert_eq!(shown(&journal, "-b"), "");
    assert_eq!(shown(&journal, "-b -1"), old);
    assert!(journal.inkwal(["--list-boots", "-q"]).succeeds().text().starts_with(" -1 "));
    let follower = journal.inkwal(["-b", "-f", "-o", "cat"]).background();
    journal.append(&[Event::message("new")]);
    wait_until("the new event", || follower.stdout() == "new\n");
    assert_eq!(shown(&journal, "-b -1"), old);
}
