//! What the parser of each format does.

use std::fmt::Debug;

use crate::events::{BadLine, Events};
use crate::lines::ZERO_RUN_BYTES;

/// Reads one format from bytes that are UTF-8 or of no known encoding.
pub(crate) trait Parser: Debug + Send {
    /// Takes the next piece of the input.
    fn feed(&mut self, input: &[u8], events: &mut Events) -> Result<(), BadLine>;

    /// Takes the end of the input.
    fn finish(&mut self, events: &mut Events) -> Result<(), BadLine>;

    /// Takes an end that may have come in the middle of a line. A run of zeros means the same.
    fn cut_off(&mut self, events: &mut Events) -> Result<(), BadLine> {
        self.feed(&[0; ZERO_RUN_BYTES], events)?;
        self.finish(events)
    }

    /// Whether, just after a LF, a new parser would do with the rest what this one will.
    fn is_at_rest(&self) -> bool {
        false
    }

    /// The number of the line that the next byte belongs to.
    fn line(&self) -> u64;
}
