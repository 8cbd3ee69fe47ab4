//! Gathers lines that end in LF, CRLF or CR from pieces cut at any byte.

/// The byte-order mark, as UTF-8. Joining files leaves one at the start of each part.
pub(super) const MARK: &[u8] = "\u{feff}".as_bytes();

#[derive(Debug, Default)]
pub(crate) struct Lines {
    /// The line so far, without its end. The caller clears it once it is complete.
    pub(crate) line: Vec<u8>,
    ended: u64,
    after_cr: bool,
}

impl Lines {
    /// Moves bytes from `input` to the line, and returns the line's number if that completes it.
    ///
    /// A CR ends a line at once, since the LF that may follow it may be long in coming.
    pub(crate) fn gather(&mut self, input: &mut &[u8]) -> Option<u64> {
        if !input.is_empty() && std::mem::take(&mut self.after_cr) {
            *input = input.strip_prefix(b"\n").unwrap_or(input);
        }
        let Some(end) = memchr::memchr2(b'\n', b'\r', input) else {
            self.line.extend_from_slice(std::mem::take(input));
            return None;
        };
        self.line.extend_from_slice(&input[..end]);
        self.after_cr = input[end] == b'\r';
        *input = &input[end + 1..];
        self.ended += 1;
        Some(self.ended)
    }

    /// The line without a leading byte-order mark, or `None` if it is blank.
    pub(crate) fn content(&self) -> Option<&[u8]> {
        let line = self.line.strip_prefix(MARK).unwrap_or(&self.line);
        (!line.trim_ascii_start().is_empty()).then_some(line)
    }

    /// The number of the line that the next byte belongs to.
    pub(super) fn number(&self) -> u64 {
        self.ended + 1
    }

    /// Whether the line just completed ended in CR or CRLF.
    pub(super) fn ended_in_cr(&self) -> bool {
        self.after_cr
    }

    /// Counts the lines in bytes that the caller took from the input itself.
    pub(super) fn pass_over(&mut self, bytes: &[u8]) {
        self.ended += memchr::memchr_iter(b'\n', bytes).count() as u64;
    }
}
