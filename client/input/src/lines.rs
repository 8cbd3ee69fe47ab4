//! Gathers lines that end in LF, CRLF or CR from pieces cut at any byte.

/// The byte-order mark, as UTF-8. Joining files leaves one at the start of each part.
pub(crate) const MARK: &[u8] = "\u{feff}".as_bytes();

/// So many zero bytes in a row are not text. A crash leaves them where data never reached the disk,
/// and a truncation leaves them in front of a writer that keeps its offset.
pub(crate) const ZERO_RUN_BYTES: usize = 8;

/// Takes the zero bytes off the front of `input`, and counts them.
pub(crate) fn take_zeros(input: &mut &[u8]) -> usize {
    let count = input.iter().position(|byte| *byte != 0).unwrap_or(input.len());
    *input = &input[count..];
    count
}

/// The line that is arriving.
#[derive(Debug, Default)]
pub struct Lines {
    /// The line so far, without its end. The caller clears it once it is complete.
    pub line: Vec<u8>,
    ended: u64,
    after_cr: bool,
    keeps_zeros: bool,
    /// How many zero bytes came last. They join the line only if they turn out to be few.
    zeros: usize,
    cut: bool,
}

impl Lines {
    /// Lines in which a zero byte is like any other.
    pub fn keeping_zeros() -> Self {
        Lines { keeps_zeros: true, ..Lines::default() }
    }

    /// Moves bytes from `input` to the line, and returns the line's number if that completes it.
    ///
    /// A CR ends a line at once, since the LF that may follow it may be long in coming. Zeros at
    /// the start of a line are dropped, and a run of them ends the line as cut.
    pub fn gather(&mut self, input: &mut &[u8]) -> Option<u64> {
        self.cut = false;
        if !input.is_empty() && std::mem::take(&mut self.after_cr) {
            *input = input.strip_prefix(b"\n").unwrap_or(input);
        }
        while let Some(&first) = input.first() {
            if first == 0 && !self.keeps_zeros {
                let before = self.zeros;
                self.zeros += take_zeros(input);
                if before < ZERO_RUN_BYTES && self.zeros >= ZERO_RUN_BYTES {
                    self.cut = true;
                    return Some(self.number());
                }
                continue;
            }
            self.settle_zeros();
            let zero = if self.keeps_zeros { b'\n' } else { 0 };
            let end = memchr::memchr3(b'\n', b'\r', zero, input).unwrap_or(input.len());
            self.line.extend_from_slice(&input[..end]);
            *input = &input[end..];
            if let Some((&line_end @ (b'\n' | b'\r'), rest)) = input.split_first() {
                self.after_cr = line_end == b'\r';
                *input = rest;
                self.ended += 1;
                return Some(self.ended);
            }
        }
        None
    }

    /// Adds the last few zeros to the line, once it is certain that no more follow.
    pub(crate) fn settle_zeros(&mut self) {
        let zeros = std::mem::take(&mut self.zeros);
        if zeros < ZERO_RUN_BYTES && !self.line.is_empty() {
            self.line.resize(self.line.len() + zeros, 0);
        }
    }

    /// The line without a leading byte-order mark, or `None` if it is blank.
    pub fn content(&self) -> Option<&[u8]> {
        let line = self.line.strip_prefix(MARK).unwrap_or(&self.line);
        (!line.trim_ascii_start().is_empty()).then_some(line)
    }

    /// If the line is past the limit, takes as much off its front as fits, in whole characters.
    pub fn split_excess(&mut self, limit_bytes: usize) -> Option<Vec<u8>> {
        let limit_bytes = limit_bytes.max(char::MAX_LEN_UTF8);
        if self.line.len() <= limit_bytes {
            return None;
        }
        let starts_character = |at: &usize| self.line[*at] & 0xc0 != 0x80;
        let cut = (1..=limit_bytes).rev().take(char::MAX_LEN_UTF8).find(starts_character);
        Some(self.line.drain(..cut.unwrap_or(limit_bytes)).collect())
    }

    /// The number of the line that the next byte belongs to.
    pub(crate) fn number(&self) -> u64 {
        self.ended + 1
    }

    /// Whether the line just completed ended in a run of zeros.
    pub(crate) fn is_cut(&self) -> bool {
        self.cut
    }

    /// Whether the line just completed ended in CR or CRLF.
    pub(crate) fn ended_in_cr(&self) -> bool {
        self.after_cr
    }

    /// Counts the lines in bytes that the caller took from the input itself.
    pub(crate) fn pass_over(&mut self, bytes: &[u8]) {
        self.ended += memchr::memchr_iter(b'\n', bytes).count() as u64;
    }
}
