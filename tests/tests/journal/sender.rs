//! The kernel, not the sender, says who sent an event.

use std::fs;
use std::os::unix::fs::symlink;

use inkwal::{Entry, Query};
use inkwal_tests::{Journal, Run, binary};
use nix::unistd::{getegid, geteuid};

fn from_proc(path: &str) -> String {
    fs::read_to_string(format!("/proc/{path}")).unwrap().trim_end().to_owned()
}

fn field(entry: &Entry, name: &str) -> Option<String> {
    entry.get(name).map(|value| value.to_text().into_owned())
}

#[test]
fn a_process_that_exits_at_once_is_still_named_after_a_restart() {
    let mut journal = Journal::new().started();
    let names = ["billing", "two words", "new\nline"];
    let pids = names.map(|name| {
        symlink(binary("inkwal"), journal.path(name)).unwrap();
        let sender = journal.command(journal.path(name)).args(["append", "hello"]).background();
        let pid = sender.pid();
        sender.wait().exited(0);
        pid
    });
    journal.kill();
    journal.start();

    let entries = journal.read(Query::new());
    assert_eq!(entries.len(), names.len());
    for ((entry, name), pid) in entries.iter().zip(names).zip(pids) {
        assert_eq!(field(entry, "_PID"), Some(pid.to_string()));
        assert_eq!(field(entry, "_COMM").as_deref(), Some(name));
        assert_eq!(field(entry, "_UID"), Some(geteuid().to_string()));
        assert_eq!(field(entry, "_GID"), Some(getegid().to_string()));
        assert_eq!(field(entry, "_HOSTNAME"), Some(from_proc("sys/kernel/hostname")));
        let boot = from_proc("sys/kernel/random/boot_id").replace('-', "");
        assert_eq!(entry.boot_id().unwrap().to_string(), boot);
    }
}

#[test]
fn senders_that_share_a_commit_keep_their_own_names() {
    let journal = Journal::new().started();
    let start = |number: usize| {
        let lines = format!("{number}\n").repeat(500);
        journal.inkwal(["append"]).input(lines).background()
    };
    let senders: Vec<_> = (0..6).map(start).collect();
    let pids: Vec<_> = senders.iter().map(|sender| sender.pid().to_string()).collect();
    senders.into_iter().for_each(|sender| _ = sender.wait().exited(0));

    let entries = journal.read(Query::new());
    assert_eq!(entries.len(), 3000);
    for entry in &entries {
        let number: usize = field(entry, "MESSAGE").unwrap().parse().unwrap();
        assert_eq!(field(entry, "_PID").as_ref(), Some(&pids[number]));
    }
}
