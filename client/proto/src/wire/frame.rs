//! A frame: a little-endian `u32` length, then a body in postcard or in JSON.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

use crate::{Problem, Reason, json};

/// The size of a frame's length.
pub const PREFIX_BYTES: usize = 4;

/// What the body of a frame can hold.
pub trait Message<'a>: Sized {
    /// Appends the body, as the newest version has it.
    fn write(&self, out: &mut Vec<u8>);
    /// Reads a body of any version.
    fn read(body: &'a [u8]) -> Result<Self, Problem>;
}

/// Appends one frame to `out`, as the newest version has it.
#[inline]
pub fn put_frame<'a>(out: &mut Vec<u8>, message: &impl Message<'a>) {
    put_with(out, |out| message.write(out));
}

#[inline]
pub(super) fn put_with(out: &mut Vec<u8>, write_body: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&[0; PREFIX_BYTES]);
    write_body(out);
    // A length that does not fit is one that every receiver refuses.
    let len = u32::try_from(out.len() - start - PREFIX_BYTES).unwrap_or(u32::MAX);
    out[start..start + PREFIX_BYTES].copy_from_slice(&len.to_le_bytes());
}

#[inline]
pub(super) fn write_compact(out: &mut Vec<u8>, value: &impl Serialize) {
    let written = postcard::serialize_with_flavor(value, Appender(out));
    debug_assert!(written.is_ok(), "every message has a known length, and a Vec has room");
}

pub(super) fn write_json(out: &mut Vec<u8>, value: &impl Serialize) {
    let written = json::write(out, value);
    debug_assert!(written.is_ok(), "no message fails to serialize");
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
#[inline]
pub fn decode<'a, T: Message<'a>>(body: &'a [u8]) -> Result<T, Problem> {
    T::read(body)
}

#[inline]
pub(super) fn read_compact<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, Problem> {
    match postcard::take_from_bytes(bytes) {
        Ok((value, [])) => Ok(value),
        Ok(_) => Err(malformed("bytes after the message")),
        Err(error) => Err(malformed(error)),
    }
}

/// Fails with [`Reason::Unsupported`] if the JSON has a name that `T` neither knows nor ignores.
pub(super) fn read_json<'a, T: Deserialize<'a>>(bytes: &[u8]) -> Result<T, Problem> {
    json::read(bytes).map_err(|error| match error {
        json::Error::Unknown(name) => unsupported(&name),
        json::Error::Malformed(fault) => malformed(fault),
    })
}

pub(super) fn malformed(fault: impl Display) -> Problem {
    Problem::new(Reason::Protocol, format!("malformed frame: {fault}"))
}

/// The refusal of a request, a filter or an option that the daemon does not know.
pub fn unsupported(name: &str) -> Problem {
    let message = format!(
        "the running daemon is older than this client and does not support {name:?}. \
         Upgrade inkwald, or restart it if it has been upgraded already"
    );
    Problem::new(Reason::Unsupported, message)
}
