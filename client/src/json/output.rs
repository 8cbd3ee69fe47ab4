//! Where JSON goes: all of it into a buffer, or only a range of it.

use std::ops::Range;

pub(super) trait Output {
    fn extend_from_slice(&mut self, bytes: &[u8]);

    #[inline]
    fn push(&mut self, byte: u8) {
        self.extend_from_slice(&[byte]);
    }
}

impl Output for Vec<u8> {
    #[inline]
    fn extend_from_slice(&mut self, bytes: &[u8]) {
        Vec::extend_from_slice(self, bytes);
    }
}

/// Counts every byte, and keeps those in `range`.
pub(super) struct Window<'a> {
    pub(super) range: Range<usize>,
    pub(super) at: usize,
    pub(super) out: &'a mut Vec<u8>,
}

impl Output for Window<'_> {
    #[inline]
    fn extend_from_slice(&mut self, bytes: &[u8]) {
        let start = self.at;
        self.at += bytes.len();
        if self.at > self.range.start && start < self.range.end {
            let bytes = &bytes[..bytes.len().min(self.range.end - start)];
            let skipped = self.range.start.saturating_sub(start);
            self.out.extend_from_slice(bytes.get(skipped..).unwrap_or_default());
        }
    }
}
