//! Plain text: each line that is not blank is the `MESSAGE` of one event.

use crate::events::{BadLine, Events};
use crate::lines::Lines;
use crate::parser::Parser;

#[derive(Debug, Default)]
pub(crate) struct Text(Lines);

impl Text {
    fn take_line(&mut self, line: u64, events: &mut Events) -> Result<(), BadLine> {
        match self.0.content() {
            Some(text) if self.0.is_cut() => events.cut_line(line, text)?,
            Some(text) => events.line(line, text)?,
            None => {}
        }
        self.0.line.clear();
        Ok(())
    }
}

impl Parser for Text {
    fn feed(&mut self, mut input: &[u8], events: &mut Events) -> Result<(), BadLine> {
        while let Some(line) = self.0.gather(&mut input) {
            self.take_line(line, events)?;
        }
        events.check_size(self.line(), self.0.line.len())
    }

    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.0.settle_zeros();
        self.take_line(self.line(), events)
    }

    fn is_at_rest(&self) -> bool {
        true
    }

    fn line(&self) -> u64 {
        self.0.number()
    }
}
