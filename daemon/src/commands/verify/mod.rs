//! `inkwald verify`: gathers what the log's verifier needs, and says what it found.

mod command;
mod indexes;
mod inputs;
mod read;
mod verdict;

pub(crate) use command::{Arguments, run};
pub(crate) use inputs::parse_allowed;
pub(crate) use read::VerifiedLog;
