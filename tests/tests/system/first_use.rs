//! First use where it takes root or a tool: other users, mounts, and man pages as they are shown.

use std::fs;
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};

use inkwal::Event;
use inkwal_tests::{Journal, Run, binary, wait_until};

const STRANGER: u32 = 61_001;

fn with_one_event(access: &str) -> Journal {
    let journal = Journal::new();
    journal.configure(&format!("[access]\n{access}"));
    let journal = journal.started();
    journal.append(&[Event::message("sale").in_stream("payments")]);
    // The build folder may be closed to other users.
    journal.command("cp").arg(binary("inkwal")).arg("inkwal").succeeds();
    journal
}

fn as_stranger(journal: &Journal, line: &str) -> Command {
    let mut command = journal.command(journal.path("inkwal"));
    command.uid(STRANGER).gid(STRANGER).args(line.split_whitespace());
    command
}

/// A shell script with mounts of its own, which end with it. `$0` is `inkwal`.
fn with_private_mounts(journal: &Journal, script: &str) -> Command {
    let mut command = journal.command("unshare");
    command.args(["--mount", "sh", "-ec", script]).arg(binary("inkwal"));
    command
}

#[test]
fn a_user_who_may_read_nothing_is_told_which_group_may() {
    let journal = with_one_event("read = []\nstreams.public = { read = ['*'] }");
    let read = as_stranger(&journal, "").succeeds().says("'inkwal-read'");
    assert_eq!(read.text(), "-- No entries --\n");
    as_stranger(&journal, "-s public -s payments").succeeds().says(r#"the stream "payments""#);
    as_stranger(&journal, "-F MESSAGE").succeeds().says("'inkwal-read'");
    as_stranger(&journal, "-g sale").exits(1).says("'inkwal-read'");
    let follower = as_stranger(&journal, "-f").background();
    wait_until("the hint", || follower.stderr().contains("'inkwal-read'"));
    for line in ["-q", "-s public"] {
        assert_eq!(as_stranger(&journal, line).succeeds().stderr, "");
    }
    as_stranger(&journal, "-D journal").exits(77).says("as root or as the journal's owner");
    assert_eq!(journal.inkwal(["MESSAGE=none"]).succeeds().stderr, "");
}

#[test]
fn a_misspelt_field_gets_a_hint_only_from_events_that_the_user_may_read() {
    let journal = with_one_event("read = []\nstreams.public = { read = ['*'] }");
    journal.append(&[Event::message("open").field("BRANCH", 1).in_stream("public")]);
    journal.append(&[Event::message("sale").field("SECRET", 1).in_stream("payments")]);
    as_stranger(&journal, "BRNACH=1").succeeds().says(r#"Did you mean "BRANCH"?"#);
    assert!(!as_stranger(&journal, "SECERT=1").succeeds().stderr.contains("SECRET"));
}

#[test]
fn a_mounted_socket_file_that_a_restart_left_behind_says_to_mount_the_folder() {
    let mut journal = with_one_event("");
    let script = "touch inside; mount --bind socket inside; $0 --socket inside -o cat
                  read -r _ || $0 --socket inside";
    let mut container = with_private_mounts(&journal, script).stdin(Stdio::piped()).background();
    wait_until("the first read", || container.stdout() == "sale\n");
    journal.restart();
    drop(container.take_stdin());
    container.wait().exited(69).says("mount the socket's folder");
}

#[test]
fn a_copy_is_read_where_no_folder_is_writable() {
    let mut journal = with_one_event("");
    journal.stop();
    let script = "for at in /tmp /var/tmp /dev/shm /run $PWD; do mount -o rbind,ro $at $at; done
                  cd $PWD; [ ! -w /tmp ]; [ ! -w . ]; $0 -D journal -o cat";
    assert_eq!(with_private_mounts(&journal, script).succeeds().text(), "sale\n");
}

#[test]
fn a_cursor_file_may_be_a_bind_mount() {
    let journal = with_one_event("");
    let script = "touch host inside; mount --bind host inside; $0 --cursor-file inside -o cat";
    assert_eq!(with_private_mounts(&journal, script).succeeds().text(), "sale\n");
    assert_eq!(journal.inkwal(["--cursor-file", "host", "-o", "cat"]).succeeds().text(), "");
}

#[test]
fn a_cursor_file_keeps_its_owner_and_needs_no_writable_folder() {
    let journal = with_one_event("read = ['*']");
    let file = journal.path("at");
    fs::write(&file, "").unwrap();
    chown(&file, Some(STRANGER), Some(STRANGER)).unwrap();
    journal.inkwal(["--cursor-file", "at"]).succeeds();
    assert_eq!(file.metadata().map(|file| (file.uid(), file.gid())).unwrap(), (STRANGER, STRANGER));
    journal.append(&[Event::message("refund")]);
    for expected in ["refund\n", ""] {
        assert_eq!(as_stranger(&journal, "--cursor-file at -o cat").succeeds().text(), expected);
    }
}

#[test]
fn an_abbreviation_means_the_offset_that_it_had_at_the_time() {
    let journal = Journal::new().started();
    // Moscow's MSK was four hours ahead of UTC in 2012, and is three now.
    let range = |since: &str, until: &str| {
        journal.inkwal(["-S", since, "-U", until]).env("TZ", "Europe/Moscow").finish()
    };
    range("Sun Jul  1 12:00:00 MSK 2012", "2012-07-01T08:00:00Z").exited(0);
    range("Sun Jul  1 12:00:00 MSK 2012", "2012-07-01T07:59:59Z").exited(2);
}

#[test]
fn every_man_page_renders_without_a_warning_and_keeps_the_layout_of_its_examples() {
    let share = tempfile::tempdir().unwrap();
    for program in ["inkwal", "inkwald", "inkwal-forward"] {
        Command::new(binary(program)).arg("--write-manual").arg(share.path()).succeeds();
    }
    let render = |page: &std::path::Path| {
        let page =
            Command::new("groff").args(["-man", "-Tutf8", "-P-cbou", "-ww"]).arg(page).succeeds();
        assert_eq!(page.stderr, "");
        page.lines().iter().map(|line| line.trim().to_owned()).collect::<Vec<_>>()
    };
    let pages = share.path().join("man/man1");
    for page in fs::read_dir(&pages).unwrap().map(|page| page.unwrap().path()) {
        assert!(render(&page).contains(&"EXAMPLES".into()), "{}", page.display());
    }
    let example = r#"inkwal put -s settings limits '{"daily": 500}'"#;
    assert!(render(&pages.join("inkwal-put.1")).contains(&example.into()));
}
