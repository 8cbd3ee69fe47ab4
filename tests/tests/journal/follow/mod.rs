//! `inkwal append --source`: each line of a log file is stored once, or a gap is named.

mod lines;
mod positions;
mod rotation;

use std::fs::{self, File};
use std::io::Write;
use std::process::Command;

use inkwal::{Entry, Query};
use inkwal_tests::{Journal, Run, wait_until};

fn source(journal: &Journal) -> Command {
    journal.inkwal(["append", "--file", "app.log", "--source", "app"])
}

fn write(journal: &Journal, name: &str, bytes: impl AsRef<[u8]>) {
    let mut file = File::options().create(true).append(true).open(journal.path(name)).unwrap();
    file.write_all(bytes.as_ref()).unwrap();
}

fn shell(journal: &Journal, script: &str) {
    journal.command("sh").args(["-ec", script]).succeeds();
}

/// The messages, with `[kind]` for a gap and `~` after a line that was cut.
fn stored(journal: &Journal) -> Vec<String> {
    let show = |entry: &Entry| match entry.get("SOURCE_GAP") {
        Some(kind) => format!("[{}]", kind.to_text()),
        None => {
            let mark = if entry.get("LINE_CUT").is_some() { "~" } else { "" };
            format!("{}{mark}", String::from_utf8_lossy(entry.message().unwrap_or_default()))
        }
    };
    journal.read(Query::new()).iter().map(show).collect()
}

/// Waits for as many events as `expected` has words, and demands those.
#[track_caller]
fn becomes(journal: &Journal, expected: &str) {
    wait_until(expected, || stored(journal).len() >= expected.split(' ').count());
    assert_eq!(stored(journal).join(" "), expected);
}
