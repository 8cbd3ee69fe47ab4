//! Standard streams that are full, closed or non-blocking, and cursor files of every kind.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};

use inkwal::Event;
use inkwal_tests::{Journal, Run, wait_until};

use crate::reading::{shown, twelve};

/// Its exit code and standard error, with this standard output.
fn ending(mut command: Command, output: impl Into<Stdio>) -> (Option<i32>, String) {
    let ended = command.stdout(output).output().unwrap();
    (ended.status.code(), String::from_utf8(ended.stderr).unwrap())
}

fn full_disk() -> File {
    File::options().write(true).open("/dev/full").unwrap()
}

/// Waits until it has been asleep for a while, or has given up.
fn wait_until_stuck(child: &mut Child) {
    let path = format!("/proc/{}/status", child.id());
    let mut sleeps = 0;
    wait_until("the command to wait", || {
        let is_asleep = fs::read_to_string(&path).unwrap().contains("State:\tS");
        sleeps = if is_asleep { sleeps + 1 } else { 0 };
        sleeps > 15 || child.try_wait().unwrap().is_some()
    });
}

const PRINTING: [&str; 8] =
    ["-o json", "-F LANE", "state", "get key", "jobs", "checkpoint", "prove", "--help"];

#[test]
fn a_non_blocking_output_gets_everything() {
    let journal = twelve();
    journal.inkwal(["put", "key", "1"]).succeeds();
    journal.append(&vec![Event::message("x".repeat(1000)); 1000]);
    for line in PRINTING {
        let expected = journal.inkwal(line.split(' ')).succeeds().stdout;
        let (mut ours, mut theirs) = UnixStream::pair().unwrap();
        theirs.set_nonblocking(true).unwrap();
        let filled: usize = std::iter::from_fn(|| theirs.write(&[0; 4096]).ok()).sum();
        let mut child =
            journal.inkwal(line.split(' ')).stdout(OwnedFd::from(theirs)).spawn().unwrap();
        wait_until_stuck(&mut child);
        let mut received = Vec::new();
        ours.read_to_end(&mut received).unwrap();
        assert!(child.wait().unwrap().success(), "{line}");
        assert_eq!(received.len() - filled, expected.len(), "{line}");
    }
}

#[test]
fn a_non_blocking_input_is_waited_for() {
    let journal = Journal::new().started();
    let (mut ours, theirs) = UnixStream::pair().unwrap();
    theirs.set_nonblocking(true).unwrap();
    let mut put = journal.inkwal(["put", "key", "-"]);
    let mut child = put.stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).spawn().unwrap();
    wait_until_stuck(&mut child);
    ours.write_all(b"[1]").unwrap();
    drop(ours);
    assert!(child.wait().unwrap().success());
    assert_eq!(journal.inkwal(["get", "key"]).succeeds().text(), "[1]\n");
}

#[test]
fn a_full_output_is_a_failure_and_a_reader_that_left_is_none() {
    let journal = twelve();
    journal.inkwal(["put", "key", "1"]).succeeds();
    for line in PRINTING.into_iter().chain(["status"]) {
        let (code, said) = ending(journal.inkwal(line.split(' ')), full_disk());
        assert!(code == Some(1) && said.contains("cannot write the output"), "{line}: {said}");
        let (_, closed) = io::pipe().unwrap();
        assert_eq!(ending(journal.inkwal(line.split(' ')), closed), (Some(0), String::new()));
    }
    let (code, said) = ending(journal.inkwald("verify"), full_disk());
    assert!(code == Some(0) && said.contains("cannot write the output"), "{said}");
}

#[test]
fn a_change_that_cannot_be_printed_succeeds_and_says_that_it_was_made() {
    let journal = Journal::new().started();
    journal.append(&[Event::message("sale")]);
    for (line, words) in [
        ("put key 1", "event 2 is stored"),
        ("delete key", "event 3 is stored"),
        ("vacuum --time 1d", "dropped 0 segments"),
    ] {
        let (code, said) = ending(journal.inkwal(line.split(' ')), full_disk());
        assert!(code == Some(0) && said.contains(words), "{line}: {code:?}, {said}");
    }
    assert_eq!(journal.messages().len(), 3);
}

#[test]
fn a_cursor_file_keeps_its_mode_and_every_link_to_it() {
    let journal = twelve();
    fs::create_dir(journal.path("volume")).unwrap();
    let file = journal.path("volume/cursor");
    symlink("volume/cursor", journal.path("link")).unwrap();
    assert_eq!(shown(&journal, "--cursor-file link -n +2"), "0 1");
    for (mode, next) in [(0o600, "2"), (0o666, "3")] {
        fs::set_permissions(&file, Permissions::from_mode(mode)).unwrap();
        assert_eq!(shown(&journal, "--cursor-file link -n 1"), next);
        assert_eq!(file.metadata().unwrap().mode() & 0o7777, mode);
    }
    assert!(journal.path("link").is_symlink());

    // This one is written in place, over a longer text.
    fs::hard_link(&file, journal.path("twin")).unwrap();
    fs::write(&file, format!("    {}", fs::read_to_string(&file).unwrap())).unwrap();
    assert_eq!(shown(&journal, "--cursor-file twin -n 1"), "4");
    assert_eq!(shown(&journal, "--cursor-file volume/cursor -n 1"), "5");
    assert_eq!(fs::read_dir(journal.path("volume")).unwrap().count(), 1);
    journal.inkwal(["--cursor-file", "no/folder"]).exits(1).says("show these events again");
}
