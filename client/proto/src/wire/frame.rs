//! A frame: a little-endian `u32` length, then a postcard body.

use serde::{Deserialize, Serialize};

use crate::{Problem, Reason};

/// The size of a frame's length.
pub const PREFIX_BYTES: usize = 4;

/// Appends one frame to `out`.
pub fn put_frame(out: &mut Vec<u8>, message: &impl Serialize) {
    let start = out.len();
    out.extend_from_slice(&[0; PREFIX_BYTES]);
    let written = postcard::serialize_with_flavor(message, Appender(out));
    debug_assert!(written.is_ok(), "every message has a known length, and a Vec has room");
    // A length that does not fit is one that every receiver refuses.
    let len = u32::try_from(out.len() - start - PREFIX_BYTES).unwrap_or(u32::MAX);
    out[start..start + PREFIX_BYTES].copy_from_slice(&len.to_le_bytes());
}

struct Appender<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Appender<'_> {
    type Output = ();

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// The body of the frame that `input` starts with, or `None` until all of it is there. The frame
/// takes `PREFIX_BYTES` more than its body.
pub fn peek_frame(input: &[u8], max_bytes: usize) -> Result<Option<&[u8]>, Problem> {
    let Some((prefix, rest)) = input.split_first_chunk() else { return Ok(None) };
    let len = u32::from_le_bytes(*prefix) as usize;
    if len > max_bytes {
        let message = format!("a frame of {len} bytes is past the limit of {max_bytes}");
        return Err(Problem::new(Reason::Protocol, message));
    }
    Ok(rest.get(..len))
}

/// Reads a body that holds exactly one message.
pub fn decode<'a, T: Deserialize<'a>>(body: &'a [u8]) -> Result<T, Problem> {
    let fault = match postcard::take_from_bytes(body) {
        Ok((message, [])) => return Ok(message),
        Ok(_) => "bytes after the message".to_owned(),
        Err(error) => error.to_string(),
    };
    Err(Problem::new(Reason::Protocol, format!("malformed frame: {fault}")))
}
