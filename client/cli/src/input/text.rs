//! Plain text: each line that is not blank is the `MESSAGE` of one event.

use super::{BadLine, Events, Lines, Parser};

#[derive(Debug, Default)]
pub(super) struct Text(Lines);

impl Text {
    fn take_line(&mut self, line: u64, events: &mut Events) -> Result<(), BadLine> {
        if let Some(message) = self.0.content() {
            events.text(line, "MESSAGE", message)?;
            events.finish(line)?;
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
        self.take_line(self.line(), events)
    }

    fn line(&self) -> u64 {
        self.0.number()
    }
}
