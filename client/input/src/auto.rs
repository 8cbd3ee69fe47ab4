//! Lines of any kind, for a live producer that must not be stopped by one of them. A line that is
//! one JSON object within the daemon's limits gives fields, and any other is text.

use inkwal::Event;

use crate::events::{BadLine, Events};
use crate::json::Json;
use crate::lines::Lines;
use crate::parser::Parser;

/// The event of one whole line, as [`Format::Auto`](crate::Format::Auto) makes it. This never splits
/// the line, so it may fail for one that is longer than [`Events::message_room_bytes`].
pub fn event_of_line(text: &[u8], events: &mut Events) -> Result<Event, BadLine> {
    if !Json::default().take_lone_object(1, text, events) {
        events.line(1, text).inspect_err(|_| events.discard())?;
    }
    Ok(events.records.pop().map(|record| record.event).unwrap_or_default())
}

#[derive(Debug, Default)]
pub(crate) struct Auto {
    lines: Lines,
    json: Json,
    /// Whether the front of this line has already been stored.
    is_split: bool,
}

impl Auto {
    fn split_excess(&mut self, line: u64, events: &mut Events) -> Result<(), BadLine> {
        while let Some(part) = self.lines.split_excess(events.message_room_bytes()) {
            self.is_split = true;
            events.line_part(line, &part)?;
        }
        Ok(())
    }

    fn take_line(&mut self, line: u64, events: &mut Events) -> Result<(), BadLine> {
        self.split_excess(line, events)?;
        let is_split = std::mem::take(&mut self.is_split);
        // The last part of a line is stored even if it is blank, since the one before promises it.
        let text = if is_split { Some(&self.lines.line[..]) } else { self.lines.content() };
        match text {
            None => {}
            Some(text) if !is_split && self.json.take_lone_object(line, text, events) => {}
            Some(text) if self.lines.is_cut() => events.cut_line(line, text)?,
            Some(text) => events.line(line, text)?,
        }
        self.lines.line.clear();
        Ok(())
    }
}

impl Parser for Auto {
    fn feed(&mut self, mut input: &[u8], events: &mut Events) -> Result<(), BadLine> {
        while let Some(line) = self.lines.gather(&mut input) {
            self.take_line(line, events)?;
        }
        self.split_excess(self.line(), events)
    }

    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.lines.settle_zeros();
        self.take_line(self.line(), events)
    }

    fn is_at_rest(&self) -> bool {
        true
    }

    fn line(&self) -> u64 {
        self.lines.number()
    }
}
