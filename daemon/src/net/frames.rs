//! Reading and writing one frame at a time, with no buffer kept between them.

use std::time::Duration;

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{Problem, Reason};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::time::timeout;

use crate::shares::{Account, Pool};

/// Any connection may read a frame of this size without asking for memory.
const SMALL_FRAME_BYTES: u32 = 8 << 10;
/// What all the larger frames that are being read may take together.
const LARGE_FRAMES_BYTES: u64 = 16 << 20;

/// Where the memory for a large frame comes from, and who is charged for it.
pub(crate) type FrameMemory<'a> = (&'a Pool, Account);

fn crowded() -> Problem {
    Problem::new(Reason::Unavailable, "this user is sending too many large requests at once")
}

pub(crate) fn cut_off() -> Problem {
    Problem::new(Reason::Protocol, "the connection ended in the middle of a frame")
}

pub(crate) fn stalled(frame_timeout: Duration) -> Problem {
    Problem::new(Reason::Timeout, format!("a frame stalled for frame_timeout ({frame_timeout:?})"))
}

/// A frame's body, or `None` if the client has gone. It waits for the first byte without end, and
/// then `frame_timeout` for the rest. Memory is taken only as bytes arrive.
pub(crate) async fn read_frame(
    stream: &mut UnixStream,
    max_bytes: usize,
    (pool, account): FrameMemory<'_>,
    frame_timeout: Duration,
) -> Result<Option<Vec<u8>>, Problem> {
    let mut prefix = [0; wire::PREFIX_BYTES];
    let Ok(read @ 1..) = stream.read(&mut prefix).await else { return Ok(None) };
    let rest = async {
        stream.read_exact(&mut prefix[read..]).await.map_err(|_| cut_off())?;
        wire::peek_frame(&prefix, max_bytes)?;
        let (mut body, len) = (Vec::new(), u32::from_le_bytes(prefix));
        let charged_bytes = len.saturating_sub(SMALL_FRAME_BYTES).into();
        let lease = pool.take(account, charged_bytes, LARGE_FRAMES_BYTES).ok_or_else(crowded)?;
        let mut rest = stream.take(len.into());
        let read = tokio::select! {
            read = rest.read_to_end(&mut body) => read,
            () = lease.revoked() => return Err(crowded()),
        };
        match read {
            Ok(read) if read == len as usize => Ok(Some(body)),
            _ => Err(cut_off()),
        }
    };
    timeout(frame_timeout, rest).await.unwrap_or_else(|_| Err(stalled(frame_timeout)))
}

/// Returns whether the client took it within `frame_timeout`.
pub(crate) async fn write_frame(
    stream: &mut UnixStream,
    reply: &Reply<'_>,
    frame_timeout: Duration,
) -> bool {
    let mut frame = Vec::new();
    wire::put_frame(&mut frame, reply);
    matches!(timeout(frame_timeout, stream.write_all(&frame)).await, Ok(Ok(())))
}
