//! The listeners for syslog and for lines, whose senders get no reply.

use std::io::{ErrorKind, IoSlice, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::{fs, process};

use inkwal_tests::{Journal, Run, wait_until};
use nix::sys::signal::Signal;
use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};
use nix::unistd::getuid;

use super::{await_metric, entries, gateway, text};

fn syslog(journal: &Journal) -> UnixDatagram {
    let socket = UnixDatagram::unbound().unwrap();
    socket.connect(journal.path("syslog")).unwrap();
    socket
}

fn lines(journal: &Journal) -> UnixStream {
    UnixStream::connect(journal.path("lines")).unwrap()
}

#[test]
fn an_event_names_its_sender_on_the_kernels_word_alone() {
    let journal = Journal::new().started();
    let gateway = gateway(&journal, &[]);
    let open_files = || fs::read_dir(format!("/proc/{}/fd", gateway.pid())).unwrap().count();
    let socket = syslog(&journal);
    socket.send(b"<11>Dec 24 08:00:00 sshd[1]: accepted").unwrap();
    let entry = &entries(&journal, 1)[0];
    let (uid, pid) = (getuid().to_string(), process::id().to_string());
    let names = [
        "MESSAGE",
        "SYSLOG_PID",
        "_TRANSPORT",
        "_UID",
        "_PID",
        "_RELAY_UID",
        "_RELAYED_UID",
        "_RELAYED_PID",
    ];
    assert_eq!(
        names.map(|name| text(entry, name)),
        ["accepted", "1", "syslog", "", "", &uid, &uid, &pid]
    );
    assert_eq!(text(entry, "_RELAYED_COMM"), fs::read_to_string("/proc/self/comm").unwrap().trim());
    journal.inkwald("verify").succeeds();

    // Descriptors that come along neither hide the sender nor stay open.
    let (before, passed) = (open_files(), [socket.as_raw_fd(); 20]);
    let rights = [ControlMessage::ScmRights(&passed)];
    sendmsg::<()>(
        socket.as_raw_fd(),
        &[IoSlice::new(b"with files")],
        &rights,
        MsgFlags::empty(),
        None,
    )
    .unwrap();
    assert_eq!(text(&entries(&journal, 2)[1], "_RELAYED_PID"), pid);
    assert!(open_files() < before + passed.len());
}

#[test]
fn syslog_stops_reading_while_the_daemon_is_away_and_then_loses_nothing() {
    let mut journal = Journal::new();
    let _gateway = gateway(&journal, &[]);
    let (socket, mut sent) = (syslog(&journal), Vec::new());
    socket.set_write_timeout(Some(std::time::Duration::from_secs(2))).unwrap();
    loop {
        let message = format!("{} {}", sent.len(), "x".repeat(8000));
        match socket.send(message.as_bytes()) {
            Ok(_) => sent.push(message),
            Err(error) => break assert_eq!(error.kind(), ErrorKind::WouldBlock),
        }
        assert!(sent.len() < 2000, "the queue has no bound");
    }
    journal.start();
    entries(&journal, sent.len());
    assert_eq!(journal.messages(), sent);
    await_metric(&journal, "taken_total", "syslog", sent.len());
    await_metric(&journal, "waiting", "syslog", 0);
}

#[test]
fn syslog_messages_past_a_rate_wait_and_keep_their_order() {
    let journal = Journal::new();
    journal.configure("[quotas.streams.audit]\nevents_per_second = 100");
    let journal = journal.started();
    let (_gateway, socket) = (gateway(&journal, &[]), syslog(&journal));
    let sent = Vec::from_iter((0..400).map(|number| number.to_string()));
    for burst in sent.chunks(100) {
        burst.iter().for_each(|message| assert!(socket.send(message.as_bytes()).is_ok()));
        journal.status();
    }
    entries(&journal, sent.len());
    assert_eq!(journal.messages(), sent);
    await_metric(&journal, "waiting", "syslog", 0);
}

#[test]
fn a_connection_outlives_the_daemon_and_its_last_line_is_marked() {
    let mut journal = Journal::new().started();
    let _gateway = gateway(&journal, &[]);
    let mut connection = lines(&journal);
    connection.write_all(b"<3>disk full\r\n\n{\"user\":{\"name\":\"al").unwrap();
    entries(&journal, 1);
    journal.kill();
    connection.write_all(b"ice\"}}\npaid 10").unwrap();
    drop(connection);
    journal.start();
    let shown = |entry| ["MESSAGE", "PRIORITY", "user", "LINE_CUT"].map(|name| text(entry, name));
    assert_eq!(
        Vec::from_iter(entries(&journal, 3).iter().map(shown)),
        [["disk full", "3", "", ""], ["", "", r#"{"name":"alice"}"#, ""], ["paid 10", "", "", "1"]]
    );
}

#[test]
fn one_process_cannot_finish_the_line_of_another() {
    let journal = Journal::new().started();
    let _gateway = gateway(&journal, &[]);
    let mut connection = lines(&journal);
    let shared = OwnedFd::from(connection.try_clone().unwrap());
    let mut child = journal.command("printf").arg("denied: ").stdout(shared).spawn().unwrap();
    assert!(child.wait().unwrap().success());
    connection.write_all(b"access granted\n").unwrap();
    let shown = |entry| ["MESSAGE", "LINE_CUT", "_RELAYED_PID"].map(|name| text(entry, name));
    let (theirs, ours) = (child.id().to_string(), process::id().to_string());
    assert_eq!(
        Vec::from_iter(entries(&journal, 2).iter().map(shown)),
        [["denied: ", "1", &theirs], ["access granted", "", &ours]]
    );
}

#[test]
fn what_is_past_a_limit_of_the_gateway_or_the_daemon_is_kept_in_parts() {
    let journal = Journal::new().with("max_event_size", 700).with("max_fields", 3).started();
    let _gateway = gateway(&journal, &["--set", "max_line_size=1KiB"]);
    let sent =
        ["short".into(), "é".repeat(2000), r#"{"a":1,"b":2,"c":3,"d":4}"#.into(), "end".to_owned()];
    lines(&journal).write_all((sent.join("\n") + "\n").as_bytes()).unwrap();
    wait_until("the last line", || journal.messages().last().is_some_and(|last| last == "end"));
    let mut joined = String::new();
    for entry in journal.read(inkwal::Query::new()) {
        joined += &text(&entry, "MESSAGE");
        joined += if text(&entry, "LINE_CONTINUES").is_empty() { "\n" } else { "" };
    }
    assert_eq!(Vec::from_iter(joined.lines()), sent);
}

#[test]
fn unfinished_lines_that_fill_their_users_share_do_not_wait_for_each_other() {
    let journal = Journal::new().started();
    let _gateway = gateway(&journal, &["--set", "max_body_size=1MiB"]);
    let mut connections = [(); 6].map(|()| lines(&journal));
    for _ in 0..9 {
        connections.iter_mut().for_each(|one| one.write_all(&[b'a'; 100_000]).unwrap());
    }
    connections.iter_mut().for_each(|one| one.write_all(b"\n").unwrap());
    let stored_bytes = || journal.messages().iter().map(String::len).sum::<usize>();
    wait_until("every byte", || stored_bytes() == 6 * 900_000);
}

#[test]
fn a_stop_stores_what_senders_have_written_or_says_how_much_is_lost() {
    let mut journal = Journal::new().started();
    let mut first = gateway(&journal, &[]);
    first.signal(Signal::SIGSTOP);
    syslog(&journal).send(b"a datagram").unwrap();
    let mut open = lines(&journal);
    open.write_all(b"a line\nhalf a").unwrap();
    first.signal(Signal::SIGTERM);
    first.signal(Signal::SIGCONT);
    first.wait().exited(0);
    let mut stored = journal.messages();
    stored.sort();
    assert_eq!(stored, ["a datagram", "a line", "half a"]);

    journal.stop();
    let mut second = gateway(&journal, &["--set", "stop_timeout=1s"]);
    syslog(&journal).send(b"too late").unwrap();
    await_metric(&journal, "waiting", "syslog", 1);
    second.signal(Signal::SIGTERM);
    second.wait().exited(69).says("1 message");
}
