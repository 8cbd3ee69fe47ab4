//! Decompresses input that begins as gzip or zstd does, whatever its name is.

use std::io::{self, Cursor, ErrorKind, Read};

use flate2::read::MultiGzDecoder;

const GZIP: &[u8] = b"\x1f\x8b\x08";
/// A frame of data, and the skippable frame that pzstd writes first.
const ZSTD: [&[u8]; 2] = [b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"];

/// Whether [`Unpacked`] would decompress an input that opens with these bytes.
pub fn is_compressed(opening: &[u8]) -> bool {
    ZSTD.iter().chain([&GZIP]).any(|signature| opening.starts_with(signature))
}

/// An input's bytes, decompressed if need be. A read that fails with `WouldBlock` may be tried
/// again. Data that ends too early fails with `UnexpectedEof`, and damage with `InvalidData`.
#[expect(missing_debug_implementations, reason = "it holds any reader")]
pub struct Unpacked<'a> {
    inner: Box<dyn Read + 'a>,
    /// The first bytes, while they are too few to tell.
    opening: Option<Vec<u8>>,
}

impl<'a> Unpacked<'a> {
    /// Nothing is read before the first byte is wanted.
    pub fn new(inner: impl Read + 'a) -> Self {
        Unpacked { inner: Box::new(inner), opening: Some(Vec::new()) }
    }

    fn recognise(&mut self, buffer: &mut [u8]) -> io::Result<()> {
        while let Some(opening) = &mut self.opening {
            let size = self.inner.read(buffer)?;
            opening.extend_from_slice(&buffer[..size]);
            let may_become = |signature: &&[u8]| {
                opening.len() < signature.len() && signature.starts_with(opening)
            };
            if size > 0 && ZSTD.iter().chain([&GZIP]).any(may_become) {
                continue;
            }
            let (is_gzip, is_compressed) = (opening.starts_with(GZIP), is_compressed(opening));
            let rest = std::mem::replace(&mut self.inner, Box::new(io::empty()));
            // A terminal reports its end only once, so it must not be asked again.
            let rest = rest.take(if size == 0 { 0 } else { u64::MAX });
            let all = Cursor::new(self.opening.take().unwrap_or_default()).chain(rest);
            self.inner = match (is_gzip, is_compressed) {
                (true, _) => Box::new(MultiGzDecoder::new(all)),
                (_, true) => Box::new(zstd::Decoder::new(all)?),
                _ => Box::new(all),
            };
        }
        Ok(())
    }
}

impl Read for Unpacked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.recognise(buffer)?;
        self.inner.read(buffer).map_err(|error| match error.kind() {
            _ if error.raw_os_error().is_some() => error,
            ErrorKind::WouldBlock => error,
            ErrorKind::UnexpectedEof => {
                io::Error::new(ErrorKind::UnexpectedEof, "the compressed data is cut short")
            }
            _ => io::Error::new(
                ErrorKind::InvalidData,
                format!("the compressed data is damaged: {error}"),
            ),
        })
    }
}
