//! The log through its public interface, on the real disk.
#![allow(clippy::unwrap_used, clippy::panic)]

mod fixture;
mod flips;
mod library;
mod recovery;
