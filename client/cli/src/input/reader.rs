//! The formats, and the way of one input through its decoder and its parser.

use std::path::Path;

use encoding_rs::Encoding;

use super::decode::Decoder;
use super::{BadLine, Events, export, guess, json, text};

/// How input is laid out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Format {
    /// Each line is an event's MESSAGE
    Text,
    /// Each object is an event: JSON Lines, an array, or one object after another
    Json,
    /// The output of 'journalctl -o export'
    Export,
}

impl Format {
    /// The format that a file's name suggests.
    pub(crate) fn of(path: &Path) -> Option<Format> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "json" | "jsonl" | "ndjson" => Some(Format::Json),
            "export" => Some(Format::Export),
            _ => None,
        }
    }

    pub(super) fn parser(self) -> Box<dyn Parser> {
        match self {
            Format::Text => Box::<text::Text>::default(),
            Format::Json => Box::<json::Json>::default(),
            Format::Export => Box::<export::Export>::default(),
        }
    }
}

/// Reads one format from bytes that are UTF-8 or of no known encoding.
pub(super) trait Parser {
    /// Takes the next piece of the input.
    fn feed(&mut self, input: &[u8], events: &mut Events) -> Result<(), BadLine>;
    /// Takes the end of the input.
    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine>;
    /// The number of the line that the next byte belongs to.
    fn line(&self) -> u64;
}

/// Reads one input from its first byte to its last.
pub(crate) struct Reader {
    decoder: Decoder,
    parser: Box<dyn Parser>,
}

impl Reader {
    pub(crate) fn new(format: Option<Format>, encoding: Option<&'static Encoding>) -> Self {
        let parser = format.map_or_else(|| Box::<guess::Guess>::default() as _, Format::parser);
        Reader { decoder: Decoder::new(encoding), parser }
    }

    /// Adds the events that this piece completes, up to the first bad line. An empty piece ends
    /// the input, as it does for `read`.
    pub(crate) fn feed(&mut self, piece: &[u8], events: &mut Events) -> Result<(), BadLine> {
        let (text, fault) = self.decoder.decode(piece, events);
        self.parser.feed(text, events)?;
        match fault {
            Some(fault) => Err(BadLine::new(self.parser.line(), fault)),
            None if piece.is_empty() => self.parser.finish(events),
            None => Ok(()),
        }
    }
}
