//! Input whose format nobody named. It is text, unless its first line is plainly journalctl's:
//! entries that were once stored as lines of text could never be taken out again.

use super::lines::MARK;
use super::{BadLine, Events, Format, Parser};

#[derive(Default)]
pub(super) struct Guess {
    /// All of the input until the choice is made.
    opening: Vec<u8>,
    chosen: Option<Box<dyn Parser>>,
}

impl Guess {
    fn choose(&mut self, events: &mut Events) -> Result<(), BadLine> {
        let opening = std::mem::take(&mut self.opening);
        let line = opening.split(|byte| matches!(byte, b'\n' | b'\r')).next().unwrap_or_default();
        let format = match line.strip_prefix(MARK).unwrap_or(line) {
            line if line.starts_with(b"__CURSOR=") => Format::Export,
            // journalctl writes the names of an object in no fixed order.
            [b'{', rest @ ..] if memchr::memmem::find(rest, br#""__CURSOR":"#).is_some() => {
                Format::Json
            }
            _ => Format::Text,
        };
        self.chosen.insert(format.parser()).feed(&opening, events)
    }
}

impl Parser for Guess {
    fn feed(&mut self, input: &[u8], events: &mut Events) -> Result<(), BadLine> {
        if let Some(parser) = &mut self.chosen {
            return parser.feed(input, events);
        }
        self.opening.extend_from_slice(input);
        let has_line = memchr::memchr2(b'\n', b'\r', input).is_some();
        if has_line || events.check_size(1, self.opening.len()).is_err() {
            self.choose(events)?;
        }
        Ok(())
    }

    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine> {
        if self.chosen.is_none() {
            self.choose(events)?;
        }
        self.chosen.as_mut().map_or(Ok(()), |parser| parser.finish(events))
    }

    fn line(&self) -> u64 {
        self.chosen.as_ref().map_or(1, |parser| parser.line())
    }
}
