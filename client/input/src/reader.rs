//! The way of one input through its decoder and its parser.

use crate::decode::Decoder;
use crate::events::{BadLine, Events};
use crate::format::{Format, Options};
use crate::guess::Guess;
use crate::parser::Parser;

/// Reads one input from its first byte to its last.
#[derive(Debug)]
pub struct Reader {
    decoder: Decoder,
    parser: Box<dyn Parser>,
}

impl Reader {
    /// A reader for an input's first byte.
    pub fn new(options: &Options) -> Self {
        let parser = match options.format {
            Some(format) => options.parser(format),
            None => Box::<Guess>::default(),
        };
        let is_lenient = options.format == Some(Format::Auto);
        Reader { decoder: Decoder::new(options.encoding, is_lenient), parser }
    }

    /// A reader that starts where one with the same options was [at rest](Self::is_at_rest).
    pub fn resume(options: &Options) -> Self {
        let mut reader = Reader::new(options);
        reader.decoder.skip_opening();
        reader
    }

    /// Whether, just after a piece that ends in LF, nothing that came before bears on the rest.
    pub fn is_at_rest(&self) -> bool {
        self.decoder.is_at_rest() && self.parser.is_at_rest()
    }

    /// The number of the line that the next byte belongs to.
    pub fn line(&self) -> u64 {
        self.parser.line()
    }

    /// Adds the events that this piece completes, up to the first bad line. An empty piece ends
    /// the input, as it does for `read`.
    pub fn feed(&mut self, piece: &[u8], events: &mut Events) -> Result<(), BadLine> {
        let (text, fault) = self.decoder.decode(piece, self.parser.line(), events);
        self.parser.feed(text, events)?;
        match fault {
            Some(fault) => Err(BadLine::new(self.parser.line(), fault)),
            None if piece.is_empty() => self.parser.finish(events),
            None => Ok(()),
        }
    }

    /// Ends an input whose writer may have been stopped in the middle of a line. What there is of
    /// that line becomes an event that is marked as cut.
    pub fn cut_off(&mut self, events: &mut Events) -> Result<(), BadLine> {
        let (text, _half_a_character) = self.decoder.decode(&[], self.parser.line(), events);
        self.parser.feed(text, events)?;
        self.parser.cut_off(events)
    }
}
