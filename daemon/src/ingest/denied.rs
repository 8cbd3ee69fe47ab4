//! Large frames from a peer that may append nowhere. They are refused without being kept.

use inkwal_proto::wire::{self, Append, Produce};
use inkwal_proto::{Problem, Reason, Seq};
use serde::Deserialize;

/// The fields of an [`Append`] that come before its key.
#[derive(Deserialize)]
struct Head {
    counter: u64,
    settled: u64,
    resend_after: Option<Seq>,
    chained: bool,
}

/// The start of each variant of [`Produce`].
#[derive(Deserialize)]
enum FrameStart<'a> {
    Append(Head),
    AppendWith { _attachments: &'a [u8], head: Head },
}

/// Replaces the unfinished frame in `input` by the same request with no events, and returns how
/// many bytes of the original are still to come. The request then gets the answer that the whole
/// one would have got: its receipt if it was stored earlier, and otherwise a refusal.
pub(super) fn empty_frame(input: &mut Vec<u8>) -> Result<usize, Problem> {
    let denied = || Problem::new(Reason::Denied, "the access rules do not let this user append");
    let (prefix, body) = input.split_first_chunk().ok_or_else(denied)?;
    let missing_bytes = (u32::from_le_bytes(*prefix) as usize).saturating_sub(body.len());
    let (FrameStart::Append(head) | FrameStart::AppendWith { head, .. }) =
        postcard::from_bytes(body).map_err(|_| denied())?;
    let Head { counter, settled, resend_after, chained } = head;
    let append = Append { counter, settled, resend_after, chained, key: None, batch: &[] };
    *input = Vec::new();
    wire::put_frame(input, &Produce::Append(append));
    Ok(missing_bytes)
}
