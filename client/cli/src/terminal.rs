//! Shows anyone's text so that it cannot steer a terminal or start a line of its own.

use std::fmt::Display;
use std::io::{self, Write};

use inkwal::Seq;
pub(crate) use inkwal_manual::Blocking;

use crate::failure::{Failure, Result};

/// Whether a terminal or a pager would act on it: controls, line separators, and the marks that
/// reorder the text around them.
pub(crate) fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Appends `text` with unsafe characters, and bytes that are not UTF-8, as escapes. Tabs stay.
#[inline]
pub(crate) fn put_safe(text: &[u8], out: &mut Vec<u8>) {
    // With no early exit, the compiler checks many bytes at a time.
    if text.iter().fold(true, |plain, byte| plain & (b' '..=b'~').contains(byte)) {
        return out.extend_from_slice(text);
    }
    for chunk in text.utf8_chunks() {
        for character in chunk.valid().chars() {
            if character == '\t' || !is_unsafe(character) {
                out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            } else if character.is_ascii() {
                out.extend((character as u8).escape_ascii());
            } else {
                out.extend(character.escape_unicode().map(|ascii| ascii as u8));
            }
        }
        out.extend(chunk.invalid().escape_ascii());
    }
}

/// `text` as [`put_safe`] shows it.
pub(crate) fn safe(text: impl AsRef<[u8]>) -> String {
    let mut out = Vec::new();
    put_safe(text.as_ref(), &mut out);
    String::from_utf8_lossy(&out).into_owned()
}

/// The same JSON, with the unsafe characters that a JSON string may hold written as escapes.
pub(crate) fn safe_json(json: &str) -> String {
    let mut out = String::with_capacity(json.len());
    for character in json.chars() {
        if character > '~' && is_unsafe(character) {
            out += &format!("\\u{:04x}", u32::from(character));
        } else {
            out.push(character);
        }
    }
    out
}

/// Writes `inkwal: message` to standard error. Further lines are indented.
pub(crate) fn warn(message: impl Display) {
    let lines: Vec<_> = message.to_string().lines().map(safe).collect();
    let text = format!("inkwal: {}\n", lines.join("\n        "));
    // There is nowhere left to report that this failed.
    let _ = Blocking(io::stderr()).write_all(text.as_bytes());
}

/// Writes to standard output as it is. Unlike `print!`, it does not panic on a closed pipe.
pub(crate) fn print(output: impl AsRef<[u8]>) -> Result {
    Blocking(io::stdout()).write_all(output.as_ref()).map_err(Failure::output)
}

/// Prints the sequence number of an event that is durable.
pub(crate) fn print_receipt(seq: Seq) {
    print_after_change(format!("{seq}\n"), format_args!("event {seq} is stored"));
}

/// Prints the outcome of a change that has been made. If that fails it only warns, since a caller
/// that saw a failure would make the change again.
pub(crate) fn print_after_change(output: impl AsRef<[u8]>, change: impl Display) {
    if let Some(why) = print(output).as_ref().err().and_then(Failure::message) {
        warn(format_args!("{change}, but this command {why}"));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_and_stray_bytes_become_escapes_and_other_text_stays() {
        assert_eq!(safe("naïve\t日本 \\ \"x\""), "naïve\t日本 \\ \"x\"");
        assert_eq!(safe("\x1b[2J\r\n\x7f\0"), r"\x1b[2J\r\n\x7f\x00");
        assert_eq!(safe("\u{9b}\u{200f}\u{202e}\u{2028}"), r"\u{9b}\u{200f}\u{202e}\u{2028}");
        assert_eq!(safe(b"caf\xe9 \x9b"), r"caf\xe9 \x9b");
    }

    #[test]
    fn no_bytes_give_an_unsafe_character() {
        let seed = std::env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().unwrap());
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let alphabet = b"a \n\r\x1b\x7f\x80\x85\x9b\xa8\xae\xc2\xe2\xff";
        for _ in 0..5000 {
            let text: Vec<u8> = (0..8).map(|_| *random.choice(alphabet).unwrap()).collect();
            let mut out = Vec::new();
            put_safe(&text, &mut out);
            assert!(!String::from_utf8(out).unwrap().chars().any(is_unsafe), "{text:?}");
        }
    }
}
