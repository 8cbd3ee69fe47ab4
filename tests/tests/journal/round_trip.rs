//! Log files go in through the command and come back line for line.

use std::fs;

use fastrand::Rng;
use inkwal_tests::{Journal, Run, WRITE_MODES, seeded};

/// Lines like a server's log, with the spaces, tabs and scripts that real ones have.
fn log_lines(rng: &mut Rng, count: usize) -> Vec<String> {
    let words =
        ["INFO", "blk_-6952295868487656571", "/10.0.0.7:50010", "größe", "注文", "a\tb", ""];
    let line = |number| {
        let length = if rng.u8(..100) == 0 { 300 } else { rng.usize(1..30) };
        let text: Vec<_> = (0..length).map(|_| words[rng.usize(..words.len())]).collect();
        format!("081109 {number:06} {}", text.join(" "))
    };
    (0..count).map(line).collect()
}

#[test]
fn crlf_logs_come_back_after_kills_and_rotations_in_every_write_mode() {
    let mut rng = seeded();
    for mode in WRITE_MODES {
        let mut journal =
            Journal::new().with("write_mode", mode).with("segment_size", "1MiB").started();
        let mut expected = Vec::new();
        while journal.status().segments < 3 {
            for last_line_end in ["\r\n", ""] {
                let lines = log_lines(&mut rng, 2000);
                fs::write(journal.path("in.log"), lines.join("\r\n") + last_line_end).unwrap();
                journal.inkwal(["append", "--file", "in.log"]).succeeds();
                expected.extend(lines);
            }
            assert!(journal.inkwal(["-o", "cat"]).succeeds().lines() == expected, "{mode}");
            journal.kill();
            journal.start();
            assert!(journal.inkwal(["-o", "cat"]).succeeds().lines() == expected, "{mode}");
        }
    }
}

#[test]
fn any_write_mode_carries_on_from_any_other() {
    let mut journal = Journal::new();
    let mut expected = Vec::new();
    for from in WRITE_MODES {
        for mode in [from].into_iter().chain(WRITE_MODES) {
            journal.set("write_mode", mode);
            journal.start();
            expected.push(format!("{} in {mode}", expected.len()));
            let printed = journal.inkwal(["append", expected.last().unwrap()]).succeeds();
            assert_eq!(printed.lines(), [expected.len().to_string()]);
            assert_eq!(journal.messages(), expected);
            journal.kill();
        }
    }
}
