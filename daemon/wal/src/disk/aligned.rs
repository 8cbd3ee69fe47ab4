//! Memory that direct IO can use.

use std::ops::{Deref, DerefMut};

/// No supported device asks for more.
pub(crate) const MAX_ALIGNMENT: usize = 4096;

/// A growing buffer that starts on an aligned address, as long as it stays within its capacity.
#[derive(Debug, Default)]
pub(crate) struct AlignedBuf {
    bytes: Vec<u8>,
    start: usize,
}

impl AlignedBuf {
    pub(crate) fn zeroed(len: usize) -> Self {
        let mut buf = AlignedBuf::default();
        buf.reset(len);
        buf.pad_to(len);
        buf
    }

    /// Empties it and makes room for `capacity` bytes.
    pub(crate) fn reset(&mut self, capacity: usize) {
        self.bytes.clear();
        if self.bytes.capacity() < capacity + MAX_ALIGNMENT {
            self.bytes = Vec::with_capacity(capacity + MAX_ALIGNMENT);
        }
        self.start = self.bytes.as_ptr().align_offset(MAX_ALIGNMENT) % MAX_ALIGNMENT;
        self.bytes.resize(self.start, 0);
    }

    #[inline]
    pub(crate) fn extend(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub(crate) fn pad_to(&mut self, len: usize) {
        self.bytes.resize(self.start + len, 0);
    }
}

impl Deref for AlignedBuf {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.bytes[self.start..]
    }
}

impl DerefMut for AlignedBuf {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }
}
