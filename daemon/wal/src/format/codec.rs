//! Little-endian fields, and the envelope of every file: magic, version, body, CRC.

use std::path::Path;

use crate::{Damage, Error};

/// The newest version of the format, which a new journal has. Version 2 adds compressed segments.
pub const FORMAT_VERSION: u32 = 2;

/// One kind of file.
pub(crate) struct Kind {
    pub(crate) magic: [u8; 8],
    pub(crate) name: &'static str,
    /// The newest version that a file of this kind can have.
    pub(crate) newest: u32,
}

impl Kind {
    pub(crate) fn begin(&self, version: u32) -> Vec<u8> {
        [&self.magic[..], &version.to_le_bytes()].concat()
    }

    /// The version that these bytes claim, if they start like a file of this kind.
    pub(crate) fn version_of(&self, mut bytes: &[u8]) -> Option<u32> {
        bytes.array().filter(|magic| *magic == self.magic).and(bytes.u32())
    }

    /// Checks the envelope, and has `read` take the body.
    pub(crate) fn open<T>(
        &self,
        path: &Path,
        bytes: &[u8],
        read: impl FnOnce(&mut &[u8]) -> Option<T>,
    ) -> Result<T, Error> {
        let damaged =
            |what: &str| Error::from(Damage::new(path, 0, format!("{} {what}", self.name)));
        let (covered, crc) = bytes.split_last_chunk().ok_or_else(|| damaged("is cut off"))?;
        let mut body = covered;
        if body.array() != Some(self.magic) {
            return Err(damaged("should start here, and its magic is wrong"));
        }
        match body.u32() {
            Some(found) if (1..=self.newest).contains(&found) => {}
            Some(found) if found > self.newest => {
                return Err(Error::TooNew { path: path.into(), found, supported: self.newest });
            }
            _ => return Err(damaged("has no valid version")),
        }
        if crc32c::crc32c(covered) != u32::from_le_bytes(*crc) {
            return Err(damaged("fails its CRC"));
        }
        read(&mut body).ok_or_else(|| damaged("is malformed"))
    }
}

/// Writes fields.
pub(crate) trait Put {
    fn put(&mut self, bytes: &[u8]) -> &mut Self;
    fn put_crc(&mut self);

    fn put_u32(&mut self, number: u32) -> &mut Self {
        self.put(&number.to_le_bytes())
    }

    fn put_u64(&mut self, number: u64) -> &mut Self {
        self.put(&number.to_le_bytes())
    }
}

impl Put for Vec<u8> {
    fn put(&mut self, bytes: &[u8]) -> &mut Self {
        self.extend_from_slice(bytes);
        self
    }

    fn put_crc(&mut self) {
        let crc = crc32c::crc32c(self);
        self.put_u32(crc);
    }
}

/// Reads fields, or `None` past the end.
pub(crate) trait Take {
    fn array<const N: usize>(&mut self) -> Option<[u8; N]>;

    #[inline]
    fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_le_bytes)
    }

    #[inline]
    fn u64(&mut self) -> Option<u64> {
        self.array().map(u64::from_le_bytes)
    }
}

impl Take for &[u8] {
    #[inline]
    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        let (array, rest) = self.split_first_chunk()?;
        *self = rest;
        Some(*array)
    }
}
