//! Producing beside the real journalctl, other users, a full disk and a terminal.

use std::fs;
use std::os::unix::process::CommandExt;

use inkwal::{Event, Query, Value};
use inkwal_tests::{Journal, Run, binary};

use crate::volume::Volume;

#[test]
fn journalctls_export_and_json_pipe_straight_in() {
    let journal = Journal::new().started();
    let long = "x".repeat(10_000);
    let fields = [
        ("MESSAGE", Value::Text("two\nlines, naïve")),
        ("COLOUR", Value::Bytes(b"\x1b[31mred\r\n")),
        ("LONG", Value::Text(&long)),
        ("EMPTY", Value::Text("")),
        ("TAG", Value::Text("a")),
        ("TAG", Value::Bytes(b"b\0\xff")),
        ("_PID", Value::Text("7")),
    ];
    let mut export = b"__REALTIME_TIMESTAMP=1700000000000000\n__MONOTONIC_TIMESTAMP=1\n".to_vec();
    export.extend(format!("_BOOT_ID={}\n", "1".repeat(32)).bytes());
    for (name, value) in fields {
        let length = (value.as_bytes().len() as u64).to_le_bytes();
        export.extend(match value.as_bytes() {
            // systemd-journal-remote drops an empty value in the binary form.
            [] => format!("{name}=\n").into_bytes(),
            bytes => [name.as_bytes(), b"\n", &length, bytes, b"\n"].concat(),
        });
    }
    export.push(b'\n');
    let mut remote = journal.command("/lib/systemd/systemd-journal-remote");
    remote.args(["--output=old.journal", "-"]).input(export).succeeds();

    for output in ["export", "json", "json-pretty", "json-seq", "json-sse"] {
        let pipe = "journalctl --file old.journal --all -o $1 | \"$0\" append -s $1";
        let mut shell = journal.command("sh");
        shell.args(["-c", pipe]).arg(binary("inkwal")).arg(output).succeeds();
        let stored = journal.read(Query::new().stream(output));
        let [entry] = &stored[..] else { panic!("{output} gave {stored:?}") };
        for (name, value) in fields {
            let name = name.replace("_PID", "ORIG_PID");
            let found = entry.event().fields().any(|it| it.name == name && it.value == value);
            assert!(found, "{output} lost {name}");
        }
        assert_eq!(entry.get("ORIG__REALTIME_TIMESTAMP"), Some(Value::Text("1700000000000000")));
    }
}

#[test]
fn users_share_no_keys_and_no_jobs_and_know_when_they_see_only_their_own() {
    let journal = Journal::new();
    journal.configure("[access]\nappend = ['*']\nread = []");
    let journal = journal.started();
    // The build folder may be closed to other users.
    journal.command("cp").arg(binary("inkwal")).arg("inkwal").succeeds();
    let inkwal = |uid, line: &str| {
        journal.command(journal.path("inkwal")).uid(uid).gid(uid).args(line.split(' ')).finish()
    };
    let (ann, bob, root) = (61_001, 61_002, 0);

    assert_eq!(inkwal(ann, "append --id k one").exited(0).text(), "1\n");
    assert_eq!(inkwal(bob, "append --id k two").exited(0).text(), "2\n");

    let begin = "append --field JOB_STATE=began --field JOB_TIMEOUT_USEC=3600000000";
    assert_eq!(inkwal(ann, begin).exited(0).text(), "3\n");
    inkwal(bob, "append --field JOB_STATE=finished --field JOB=3").exited(0);
    assert_eq!(inkwal(root, "jobs -o json").exited(0).json_lines()[0]["state"], "running");

    inkwal(ann, "put limit 1").exited(0);
    inkwal(bob, "put limit 2").exited(0);
    assert_eq!(inkwal(root, "get limit").exited(0).text(), "2\n");
    assert_eq!(inkwal(root, "get limit --uid 61001").exited(0).text(), "1\n");
    assert_eq!(inkwal(ann, "get limit").exited(0).says("only what it wrote").text(), "1\n");
    assert_eq!(inkwal(ann, "get limit --uid 61001").exited(0).stderr, "");
    inkwal(ann, "get limit --uid 61002").exited(77);
    inkwal(bob, "jobs").exited(0).says("only what it wrote");
}

#[test]
fn input_that_fills_the_disk_is_stored_up_to_the_line_that_is_named() {
    let volume = Volume::ext4(32);
    let journal = volume.journal("direct").with("segment_size", "4MiB").started();
    let lines: Vec<_> = (0..40_000).map(|number| format!("{number:1000}")).collect();
    let stopped = journal.inkwal(["append"]).input(lines.join("\n")).exits(69);
    let stored = journal.messages();
    assert!(!stored.is_empty() && stored == lines[..stored.len()]);
    let stopped = stopped.says(&format!("line {}:", stored.len() + 1));
    stopped.says(&format!(" {} events were stored\n", stored.len()));
}

#[test]
fn a_large_file_shows_its_progress_only_on_a_terminal() {
    let journal = Journal::new().started();
    fs::write(journal.path("large.log"), format!("{:1023}\n", 1).repeat(4096)).unwrap();
    assert_eq!(journal.inkwal(["append", "--file", "large.log"]).succeeds().stderr, "");
    let mut terminal = journal.command("script");
    terminal.env("TERM", "xterm").env("INKWAL", binary("inkwal"));
    let shown =
        terminal.args(["-qec", "\"$INKWAL\" append --file large.log", "/dev/null"]).succeeds();
    assert!(shown.text().contains("/4.00 MiB"), "{}", shown.text());
    assert_eq!(journal.append(&[Event::new()]).seq().0, 2 * 4096 + 1);
}

#[test]
fn a_command_that_drops_root_can_still_open_its_outputs() {
    let journal = Journal::new().started();
    let mut run = journal.inkwal(["run", "setpriv", "--reuid=61001", "--regid=61001"]);
    run.args(["--clear-groups", "sh", "-c", "echo out >/dev/stdout && echo err >/dev/stderr"]);
    let ran = run.succeeds();
    assert_eq!((ran.text(), &*ran.stderr), ("out\n", "err\n"));
}
