//! The log through its public interface, on the real disk.
#![allow(clippy::unwrap_used, clippy::panic)]

mod fixture;
mod library;
mod recovery;
