//! One file that grows.

use inkwal_tests::seeded;
use nix::sys::signal::Signal;

use super::*;

#[test]
fn each_run_stores_what_is_new_and_half_a_line_waits() {
    let journal = Journal::new().started();
    source(&journal).succeeds().says("does not exist yet");
    write(&journal, "app.log", "a\r\nb\r\npaid=10");
    for _ in 0..2 {
        source(&journal).succeeds().says("once it has its line end");
        assert_eq!(stored(&journal), ["a", "b"]);
    }
    write(&journal, "app.log", "00\r");
    source(&journal).succeeds();
    write(&journal, "app.log", "\nc\n");
    assert_eq!(source(&journal).succeeds().stderr, "");
    assert_eq!(stored(&journal), ["a", "b", "paid=1000", "c"]);
}

#[test]
fn a_file_in_any_format_may_be_left_at_any_byte() {
    let utf16 = Vec::from_iter("\u{feff}a\nb\nc\n".encode_utf16().flat_map(u16::to_le_bytes));
    let inputs: [(&str, &[u8]); 6] = [
        ("text", &utf16),
        ("csv", b"Title\nmsg;n\na;\"1\n2\"\nb;3\nc;4\n"),
        ("json", b"{\"msg\":\"a\"}\n[{\"msg\":\n\"b\"},\n{\"msg\":\"c\"}]\n"),
        ("auto", b"a\n{\"msg\":\"b\"}\n\0\0\0\0\0\0\0\0\0\0c\n"),
        ("export", b"MESSAGE=a\nN=1\n\nMESSAGE=b\n\nMESSAGE=c\n\n"),
        ("text", b"\xef\xbb\xbfa\r\n\r\nb\rc\n"),
    ];
    let mut random = seeded();
    for (format, mut input) in inputs {
        let journal = Journal::new().started();
        while let Some(piece) = input.split_off(..random.usize(1..7).min(input.len().max(1))) {
            write(&journal, "app.log", piece);
            source(&journal).args(["--format", format]).succeeds();
        }
        assert_eq!(stored(&journal), ["a", "b", "c"], "{format}");
    }
}

#[test]
fn a_bad_line_stops_each_run_until_it_is_corrected_and_repeats_nothing() {
    let journal = Journal::new().started();
    let json = || source(&journal).args(["--format", "json"]).finish();
    write(&journal, "app.log", "{\"msg\":\"a\"}\n");
    json().exited(0);
    let broken = "{\"msg\":\"a\"}\n{\"msg\":\"b\"}\n{\"msg\":c}\n{\"msg\":\"d\"}\n";
    fs::write(journal.path("app.log"), broken).unwrap();
    for _ in 0..2 {
        json().exited(65).says("app.log, line 3").says("--format auto");
    }
    fs::write(journal.path("app.log"), broken.replace(":c", ":\"c\"")).unwrap();
    json().exited(0);
    assert_eq!(stored(&journal), ["a", "b", "c", "d"]);
}

#[test]
fn kills_of_the_follower_and_of_the_daemon_neither_lose_nor_repeat_a_line() {
    let small = Journal::new().with("max_event_size", "4KiB").with("max_batch_size", "8KiB");
    let (mut journal, mut random) = (small.with("segment_size", "1MiB").started(), seeded());
    let lines = Vec::from_iter((0..12_000).map(|number| format!("line-{number}")));
    let follow =
        |journal: &Journal| source(journal).args(["--follow", "--timeout=1s"]).background();
    let (text, mut follower) = (lines.join("\n") + "\n", follow(&journal));
    for piece in text.as_bytes().chunks(text.len() / 12) {
        let before = journal.status().last_seq;
        write(&journal, "app.log", piece);
        if piece.len() > 100 {
            wait_until("a batch", || journal.status().last_seq > before || !follower.is_running());
        }
        if random.bool() {
            journal.kill();
            journal.start();
        }
        if random.bool() || !follower.is_running() {
            drop(follower);
            follower = follow(&journal);
        }
    }
    wait_until("the last line", || journal.messages().last() == lines.last());
    assert!(journal.messages() == lines);
}

#[test]
fn a_follower_outlasts_an_absent_daemon_and_sleeps_while_nothing_is_written() {
    let mut journal = Journal::new().started();
    let mut follower = source(&journal).args(["--follow", "--timeout=2s"]).background();
    wait_until("the follower to look", || follower.stderr().contains("does not exist yet"));
    write(&journal, "app.log", "a\n");
    becomes(&journal, "a");
    journal.stop();
    write(&journal, "app.log", "b\n");
    wait_until("the follower to give a batch up", || follower.stderr().contains("tried again"));
    journal.start();
    becomes(&journal, "a b");

    let status = format!("/proc/{}/status", follower.pid());
    let switches = || {
        let status = fs::read_to_string(&status).unwrap();
        let lines =
            status.lines().filter(|it| it.contains("ctxt_switches") || it.starts_with("State"));
        lines.collect::<String>()
    };
    wait_until("the follower to sleep through writes to another file", || {
        let before = switches();
        write(&journal, "other.log", "x\n");
        std::thread::sleep(std::time::Duration::from_millis(1500));
        before.contains("sleeping") && switches() == before
    });
    follower.signal(Signal::SIGTERM);
    follower.wait().exited(0);
}

#[test]
fn flags_that_make_no_sense_with_a_source_are_refused() {
    let journal = Journal::new().started();
    for line in [
        "--follow -f a",
        "--source s",
        "--source s -f a b",
        "--source s -f -",
        "--source s -f a --id k",
    ] {
        journal.inkwal(["append"]).args(line.split(' ')).exits(2).says("--");
    }
    shell(&journal, "mkfifo app.log");
    source(&journal).exits(65).says("regular file");
}
