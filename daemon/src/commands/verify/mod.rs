//! `inkwald verify`: gathers what the log's verifier needs, and says what it found.

mod command;
mod indexes;
mod inputs;
mod read;
mod verdict;
mod witness;

pub(crate) use command::{Arguments, progress_bar, run};
pub(crate) use inputs::{SIGNATURE_WAIT, parse_allowed, read_checkpoints};
pub(crate) use read::VerifiedLog;
