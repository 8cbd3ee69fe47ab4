//! The own log of a program that runs as a service.

use std::fmt::Display;
use std::io::{self, Write};

/// Writes one line to standard error. It may quote a peer, whose text must stay text.
pub fn log(program: &str, message: impl Display) {
    let mut line = format!("{program}: ");
    for character in message.to_string().chars() {
        match character {
            '"' | '\'' | '\\' => line.push(character),
            _ => line.extend(character.escape_debug()),
        }
    }
    // There is nowhere left to report that this failed.
    let _ = io::stderr().write_all((line + "\n").as_bytes());
}
