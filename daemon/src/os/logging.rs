//! The daemon's own log: one line a message on standard error, with a priority under journald.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{LazyLock, OnceLock};
use std::thread;
use std::time::Duration;

use super::backlog::Backlog;

/// How long an exit waits for a stalled log to take the last lines.
const EXIT_PATIENCE: Duration = Duration::from_secs(1);

/// Set once lines are written in the background.
static BACKLOG: OnceLock<Backlog> = OnceLock::new();

/// systemd names the stream that it connected, so that a child with another is not misled.
static TO_JOURNALD: LazyLock<bool> = LazyLock::new(|| {
    let ours = nix::sys::stat::fstat(io::stderr()).map(|at| format!("{}:{}", at.st_dev, at.st_ino));
    ours.is_ok_and(|ours| std::env::var("JOURNAL_STREAM") == Ok(ours))
});

/// From now on, logging never waits for long. Call [`flush`] before the process exits.
pub(crate) fn never_block() -> io::Result<()> {
    let describe_loss = |count| {
        let message = format!("{count} lines of this log were dropped, because nobody read it");
        line(4, "warning: ", message)
    };
    let thread = thread::Builder::new().name("log".to_owned());
    thread.spawn(move || BACKLOG.wait().write_for_ever(describe_loss))?;
    BACKLOG.get_or_init(Backlog::default);
    Ok(())
}

pub(crate) fn flush() {
    BACKLOG.get().inspect(|backlog| backlog.drain(EXIT_PATIENCE));
}

pub(crate) fn error(message: impl Display) {
    write(3, "error: ", message);
}

pub(crate) fn warn(message: impl Display) {
    write(4, "warning: ", message);
}

pub(crate) fn info(message: impl Display) {
    write(6, "", message);
}

fn write(priority: u8, label: &str, message: impl Display) {
    let line = line(priority, label, message);
    match BACKLOG.get() {
        Some(backlog) => backlog.push(line),
        None => drop(io::stderr().write_all(line.as_bytes())),
    }
}

fn line(priority: u8, label: &str, message: impl Display) -> String {
    let message = one_line(&message.to_string());
    match *TO_JOURNALD {
        true => format!("<{priority}>{message}\n"),
        false => format!("inkwald: {label}{message}\n"),
    }
}

/// Escapes control characters, so that a name or a path cannot pass for another line.
pub(crate) fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for next in text.chars() {
        if next.is_control() { line.extend(next.escape_default()) } else { line.push(next) }
    }
    line
}
