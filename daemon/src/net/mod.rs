//! The socket: listening on it, who is at the other end, the limits on connections, and frames.

pub(crate) mod frames;
pub(crate) mod listener;
mod peer;
mod permits;

pub(crate) use peer::Peer;
pub(crate) use permits::{ConnectionLimiter, raise_file_limit};
