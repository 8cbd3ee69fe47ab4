//! The daemon goes on when the things around it fail: its log, its socket's file, a user's name.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};

use inkwal::{Event, Vacuum};
use inkwal_proto::wire::Role;
use inkwal_tests::{Connection, Journal, Run, wait_until};
use nix::libc::O_NONBLOCK;

use crate::retention::client;

fn wait_until_reachable(journal: &Journal) {
    wait_until("the socket", || Connection::open(&journal.socket(), Role::Query).is_ok());
}

#[test]
fn with_its_standard_error_stalled_the_daemon_appends_answers_and_stops() {
    let mut journal = Journal::new();
    journal.command("mkfifo").arg("log").succeeds();
    let mut options = OpenOptions::new();
    let mut pipe =
        options.read(true).write(true).custom_flags(O_NONBLOCK).open(journal.path("log")).unwrap();
    while pipe.write(&[b'\n'; 4096]).is_ok() {}

    journal.start_with(&mut journal.serve_under(&["sh", "-c", "exec \"$@\" 2>log", "sh"]));
    for _ in 0..3 {
        journal.append(&[Event::message("sale")]);
        client(&journal).rotate().unwrap();
        assert!(client(&journal).vacuum(Vacuum::new().max_bytes(0)).unwrap().segments > 0);
    }
    assert!(journal.status().is_healthy());
    journal.stop();
}

#[test]
fn a_socket_file_that_is_deleted_or_moved_is_made_again() {
    let mut journal = Journal::new().started();
    let mut earlier = journal.producer();
    fs::remove_file(journal.socket()).unwrap();
    wait_until_reachable(&journal);
    fs::rename(journal.socket(), journal.path("moved")).unwrap();
    wait_until_reachable(&journal);
    earlier.append(&[Event::message("still connected")]).durable();
    journal.stop().says("listening on it again");
    assert!(!journal.socket().exists());
}

#[test]
fn a_deleted_socket_folder_comes_back_with_its_mode() {
    let journal = Journal::new();
    let (folder, socket) = (journal.path("run"), journal.path("run/socket"));
    fs::create_dir(&folder).unwrap();
    fs::set_permissions(&folder, fs::Permissions::from_mode(0o710)).unwrap();
    let _daemon = journal.inkwald("serve").arg("--socket").arg(&socket).background();
    let is_reachable = || Connection::open(&socket, Role::Query).is_ok();
    wait_until("the socket", is_reachable);
    fs::remove_dir_all(&folder).unwrap();
    wait_until("the socket again", is_reachable);
    assert_eq!(fs::metadata(&folder).unwrap().permissions().mode() & 0o777, 0o710);
}

#[test]
fn a_file_in_the_sockets_place_is_left_alone_and_reported() {
    let journal = Journal::new().started();
    let mut earlier = journal.reader();
    fs::write(journal.path("other"), "precious").unwrap();
    fs::rename(journal.path("other"), journal.socket()).unwrap();
    wait_until("a problem", || earlier.status().problems.concat().contains("is not a socket"));
    assert_eq!(fs::read_to_string(journal.socket()).unwrap(), "precious");
    fs::remove_file(journal.socket()).unwrap();
    wait_until_reachable(&journal);
    assert!(earlier.status().is_healthy());
}

#[test]
fn an_unknown_user_or_group_gives_a_warning_and_does_not_stop_the_start() {
    let journal = Journal::new();
    journal.configure("access.read = ['@no-group']\nquotas.users.no-user.events_per_second = 1");
    let mut journal = journal.started();
    let warnings = journal.status().warnings.concat();
    assert!(warnings.contains("\"@no-group\"") && warnings.contains("\"no-user\""), "{warnings}");
    journal.stop().says("\"@no-group\"");
}
