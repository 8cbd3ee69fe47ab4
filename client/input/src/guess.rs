//! Input whose format nobody named. It is text, unless it opens as journalctl's output does:
//! entries that were once stored as lines of text could never be taken out again.

use memchr::memmem;

use crate::events::{BadLine, Events};
use crate::format::{Format, Options};
use crate::json::{EVENT_STREAM_PREFIX, RECORD_SEPARATOR};
use crate::lines::{MARK, take_zeros};
use crate::parser::Parser;

#[derive(Debug, Default)]
pub(crate) struct Guess {
    /// All of the input until the choice is made.
    opening: Vec<u8>,
    /// How much of that is whole lines that left the choice open.
    judged_bytes: usize,
    chosen: Option<Box<dyn Parser>>,
}

/// The format that the first line shows, or `None` if it may open `journalctl -o json-pretty`.
fn by_first_line(line: &[u8]) -> Option<Format> {
    let line = line.strip_prefix(MARK).unwrap_or(line);
    let json = line.strip_prefix(&[RECORD_SEPARATOR]).or(line.strip_prefix(EVENT_STREAM_PREFIX));
    match json.unwrap_or(line).trim_ascii_start() {
        _ if line == b"{" => None,
        _ if line.starts_with(b"__CURSOR=") => Some(Format::Export),
        // journalctl writes the names of an object in no fixed order.
        [b'{', rest @ ..] if memmem::find(rest, br#""__CURSOR":"#).is_some() => Some(Format::Json),
        _ => Some(Format::Text),
    }
}

/// The format that a line after a lone `{` shows, or `None` if the object may go on.
fn by_later_line(line: &[u8]) -> Option<Format> {
    match line {
        _ if line.starts_with(b"\t\"__CURSOR\" : ") => Some(Format::Json),
        [] | [b'\t', ..] => None,
        _ => Some(Format::Text),
    }
}

impl Guess {
    fn judge(&mut self, line_bytes: usize) -> Option<Format> {
        let line = &self.opening[self.judged_bytes..][..line_bytes];
        let format = if self.judged_bytes == 0 { by_first_line(line) } else { by_later_line(line) };
        self.judged_bytes += line_bytes + 1;
        format
    }

    fn choose(&mut self, format: Format, events: &mut Events) -> Result<(), BadLine> {
        let opening = std::mem::take(&mut self.opening);
        self.chosen.insert(Options::default().parser(format)).feed(&opening, events)
    }

    /// Chooses by what has come, if that is still to do.
    fn choose_now(&mut self, events: &mut Events) -> Result<(), BadLine> {
        if self.chosen.is_some() {
            return Ok(());
        }
        let format = self.judge(self.opening.len() - self.judged_bytes);
        self.choose(format.unwrap_or(Format::Text), events)
    }
}

impl Parser for Guess {
    fn feed(&mut self, mut input: &[u8], events: &mut Events) -> Result<(), BadLine> {
        if let Some(parser) = &mut self.chosen {
            return parser.feed(input, events);
        }
        if self.opening.is_empty() {
            take_zeros(&mut input);
        }
        let start = self.opening.len();
        self.opening.extend_from_slice(input);
        for end in memchr::memchr2_iter(b'\n', b'\r', input) {
            if let Some(format) = self.judge(start + end - self.judged_bytes) {
                return self.choose(format, events);
            }
        }
        events.check_size(1, self.opening.len()).or_else(|_| self.choose_now(events))
    }

    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.choose_now(events)?;
        self.chosen.as_mut().map_or(Ok(()), |parser| parser.finish(events))
    }

    fn cut_off(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.choose_now(events)?;
        self.chosen.as_mut().map_or(Ok(()), |parser| parser.cut_off(events))
    }

    fn line(&self) -> u64 {
        self.chosen.as_ref().map_or(1, |parser| parser.line())
    }
}
