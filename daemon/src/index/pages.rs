//! Bytes kept in small pages that each end in a CRC, so that a lookup checks only what it reads.

use std::ops::Range;

use inkwal_wal::raw::Handle;

pub(super) const PAGE_BYTES: usize = 512;
pub(super) const PAYLOAD_BYTES: usize = PAGE_BYTES - 4;

/// Consecutive pages of a file.
#[derive(Debug, Clone, Copy)]
pub(super) struct Pages {
    /// Where the first lies.
    pub(super) offset: u64,
    /// The CRC of what they belong to. Each page's CRC goes on from it, so a page that was
    /// written for anything else fails.
    pub(super) seed: u32,
}

impl Pages {
    /// What a payload of this size takes in the file.
    pub(super) fn file_bytes(payload_bytes: usize) -> u64 {
        (payload_bytes.div_ceil(PAYLOAD_BYTES) * PAGE_BYTES) as u64
    }

    fn crc(&self, number: usize, payload: &[u8]) -> [u8; 4] {
        let numbered = crc32c::crc32c_append(self.seed, &(number as u32).to_le_bytes());
        crc32c::crc32c_append(numbered, payload).to_le_bytes()
    }

    pub(super) fn is_sound(&self, number: usize, page: &[u8]) -> bool {
        let (payload, crc) = page.split_at(PAYLOAD_BYTES.min(page.len()));
        *crc == self.crc(number, payload)
    }

    /// Appends the pages of this payload to `out`.
    pub(super) fn put(&self, out: &mut Vec<u8>, payload: &[u8]) {
        for (number, chunk) in payload.chunks(PAYLOAD_BYTES).enumerate() {
            let start = out.len();
            out.extend_from_slice(chunk);
            out.resize(start + PAYLOAD_BYTES, 0);
            out.extend(self.crc(number, &out[start..]));
        }
    }

    /// A part of the payload, or `None` if a page of it cannot be read or fails its CRC.
    pub(super) fn read(&self, file: &Handle, part: Range<usize>) -> Option<Vec<u8>> {
        let numbers = part.start / PAYLOAD_BYTES..part.end.div_ceil(PAYLOAD_BYTES);
        let mut bytes = vec![0; numbers.len() * PAGE_BYTES];
        let offset = self.offset + (numbers.start * PAGE_BYTES) as u64;
        file.read_at(&mut bytes, offset).ok().filter(|len| *len == bytes.len())?;
        for (at, number) in numbers.enumerate() {
            let start = at * PAGE_BYTES;
            self.is_sound(number, &bytes[start..start + PAGE_BYTES]).then_some(())?;
            bytes.copy_within(start..start + PAYLOAD_BYTES, at * PAYLOAD_BYTES);
        }
        bytes.drain(..part.start % PAYLOAD_BYTES);
        bytes.truncate(part.len());
        Some(bytes)
    }
}
