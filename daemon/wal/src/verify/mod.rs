//! Checks every byte of a log that matters, and says how much of it a public key vouches for.
//!
//! `roots` reads the head and the manifest, `scan` checks each segment by itself, and `history`
//! joins the segments up, back from the head's signature, with the help of the `accounts` that the
//! log gives of its own breaks. Nothing is written and no lock is taken.
#![allow(missing_docs)]

mod checkpoints;
mod history;
mod parallel;
mod report;
mod roots;
mod run;
mod scan;

pub use checkpoints::Mismatch;
pub use parallel::in_parallel;
pub use report::Report;
pub use run::Verify;

pub use crate::accounts::{Account, Cause};
