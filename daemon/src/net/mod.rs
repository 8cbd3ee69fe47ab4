//! The socket: listening on it, who is at the other end, the limits on connections, and frames.

pub(crate) mod frames;
pub(crate) mod listener;
mod peer;
mod permits;
mod relisten;

pub(crate) use peer::Peer;
pub(crate) use permits::{ConnectionLimiter, ConnectionPermit, raise_file_limit};
pub(crate) use relisten::Listener;
