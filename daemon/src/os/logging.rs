//! The daemon's own log: one line a message on standard error, with a priority under journald.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::LazyLock;

/// systemd names the stream that it connected, so that a child with another is not misled.
static TO_JOURNALD: LazyLock<bool> = LazyLock::new(|| {
    let ours = nix::sys::stat::fstat(io::stderr()).map(|at| format!("{}:{}", at.st_dev, at.st_ino));
    ours.is_ok_and(|ours| std::env::var("JOURNAL_STREAM") == Ok(ours))
});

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
    let message = one_line(&message.to_string());
    let line = match *TO_JOURNALD {
        true => format!("<{priority}>{message}\n"),
        false => format!("inkwald: {label}{message}\n"),
    };
    // A journal does not stop because its own log is closed.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Escapes control characters, so that a name or a path cannot pass for another line.
pub(crate) fn one_line(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for next in text.chars() {
        if next.is_control() { line.extend(next.escape_default()) } else { line.push(next) }
    }
    line
}
