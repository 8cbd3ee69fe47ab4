//! Checks every byte of a log that matters, and says how much of it a public key vouches for.
//!
//! `roots` reads the head and the manifest, and `run` has each segment checked and joins them up,
//! back from the head's signature. Nothing is written and no lock is taken or looked at.
#![allow(missing_docs)]

mod checkpoints;
mod plan;
mod report;
mod roots;
mod run;
mod unsigned;

pub use checkpoints::Mismatch;
pub use report::Report;
pub use run::Verify;
pub(crate) use unsigned::Extent;
