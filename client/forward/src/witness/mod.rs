//! Has C2SP witnesses (tlog-witness) cosign the journal's checkpoints, and keeps what they sign.
//!
//! It needs no state of its own: a witness that is sent the wrong old size answers with the right one.

mod client;
mod folder;
mod rounds;

pub(crate) use self::rounds::Witnessing;
