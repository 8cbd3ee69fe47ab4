//! The thread that reads appends, commits them and replies.
//!
//! Handing a commit to another thread costs a lone producer two wake-ups, so this thread writes
//! small commits itself and does nothing else. Queries and the watchdog live on the front thread.

mod budget;
mod committer;
mod connection;
mod link;
mod queue;
mod thread;
mod window;

pub(crate) use thread::{Arrival, Intake};
