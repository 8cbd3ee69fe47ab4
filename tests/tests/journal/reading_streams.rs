//! Standard streams that are full, closed or non-blocking, and cursor files of every kind.

use std::fs::{self, File, Permissions};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::OwnedFd;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::os::unix::net::{SocketAddr, UnixStream};
use std::process::{Child, Command, Stdio};

use inkwal::Event;
use inkwal_tests::{Forgery, HeadTrick, Journal, Run, wait_for, wait_until};
use nix::sys::signal::Signal;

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
    for (line, words) in [
        ("append sale", "stored"),
        ("put key 1", "event 2 is stored"),
        ("delete key", "event 3 is stored"),
        ("vacuum --time 1d", "dropped 0 segments"),
    ] {
        let (code, said) = ending(journal.inkwal(line.split(' ')), full_disk());
        assert!(code == Some(0) && said.contains(words), "{line}: {code:?}, {said}");
    }
    assert_eq!(journal.messages().len(), 3);
}

/// A journal with far more than the pipes and sockets on the way can hold.
fn large() -> Journal {
    let journal = Journal::new().started();
    journal.append(&vec![Event::message("x".repeat(10_000)); 2000]);
    journal
}

/// Returns once it has printed its first line, and its reader has stopped reading.
fn half_way(mut command: Command) -> (Child, impl Read) {
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut output = BufReader::new(child.stdout.take().unwrap());
    assert_ne!(output.read_line(&mut String::new()).unwrap(), 0);
    (child, output)
}

#[test]
fn a_read_whose_daemon_freezes_half_way_gives_up() {
    let mut journal = large();
    let (mut child, mut output) = half_way(journal.inkwal(["--timeout", "3s", "-o", "cat"]));
    journal.signal(Signal::SIGSTOP);
    std::thread::spawn(move || io::copy(&mut output, &mut io::sink()));
    assert_eq!(wait_for("the read to end", || child.try_wait().unwrap()).code(), Some(69));
}

#[test]
fn the_daemon_of_a_folder_answers_nobody_else_and_ends_with_the_command() {
    let mut journal = large();
    journal.stop();
    let (mut child, _output) = half_way(journal.inkwal(["-D", "journal", "-o", "cat"]));
    let pid = child.id();
    let daemon = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
    let daemon = format!("/proc/{}", daemon.trim());
    let listener = fs::read_link(format!("{daemon}/fd/0")).unwrap().display().to_string();
    let inode = listener.trim_matches(|character: char| !character.is_ascii_digit());
    let sockets = fs::read_to_string("/proc/net/unix").unwrap();
    let name = sockets.lines().find_map(|line| line.split_once(&format!(" {inode} @"))).unwrap().1;

    let address = SocketAddr::from_abstract_name(name).unwrap();
    let mut stranger = UnixStream::connect_addr(&address).unwrap();
    // Anyone who is served would hear that this frame is no hello.
    let _ = stranger.write_all(&[1, 0, 0, 0, 0]);
    assert_eq!(stranger.read(&mut [0]).unwrap_or(0), 0);

    child.kill().unwrap();
    child.wait().unwrap();
    wait_until("the daemon to end", || fs::read_link(format!("{daemon}/fd/0")).is_err());
}

#[test]
fn a_folder_is_read_with_its_key_and_a_checkpoint_from_standard_input() {
    let mut journal = twelve();
    let (key, checkpoint) =
        (journal.status().public_key, journal.inkwal(["checkpoint"]).succeeds());
    journal.stop();
    let read = |key: &str, checkpoint: &[u8]| {
        let mut read = journal.inkwal(["-D", "journal", "-n1", "-o", "cat", "--key", key]);
        read.args(["--checkpoint", "/dev/stdin"]).input(checkpoint).finish()
    };
    assert_eq!(read(&key, &checkpoint.stdout).exited(0).text(), "11\n");
    assert_eq!(read(&key, b"scribble").exited(65).text(), "");
    assert_eq!(read(&twelve().status().public_key, &checkpoint.stdout).exited(65).text(), "");
    journal.inkwal(["--key", &key]).exits(2);
}

#[test]
fn a_verified_read_prints_nothing_of_a_forgery_and_no_unsigned_event() {
    let mut journal = twelve();
    let key = journal.status().public_key;
    journal.stop();
    let mut forgery = Forgery::of(&journal);
    let (commit, at) = forgery.find("7");
    commit.events[at].event = Event::message("8");
    forgery.write(&journal.path("forged"), &journal.false_identity(), HeadTrick::OldSignature);
    let read = |journal: &Journal, folder| {
        journal.inkwal(["-D", folder, "--key", &key, "-n1", "-o", "cat"]).finish()
    };
    assert_eq!(read(&journal, "forged").exited(65).text(), "");

    let head = journal.dir().join("wal/head");
    let earlier_head = fs::read(&head).unwrap();
    journal.start();
    journal.append(&[Event::message("unsigned")]);
    journal.stop();
    fs::write(head, earlier_head).unwrap();
    assert_eq!(read(&journal, "journal").exited(1).says("warning").text(), "11\n");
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
