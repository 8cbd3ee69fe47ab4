//! `inkwald verify`: gathers what the log's verifier needs, and says what it found.

mod command;
mod indexes;
mod inputs;
mod read;
mod verdict;
mod witness;

pub(crate) use command::{Arguments, run};
pub(crate) use inputs::{Expected, SIGNATURE_WAIT};
pub(crate) use read::VerifiedLog;
