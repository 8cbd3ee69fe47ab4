//! The thread that reads appends, commits them and replies.
//!
//! Handing a commit to another thread costs a lone producer two wake-ups, so this thread writes
//! small commits itself and does nothing else. Queries and the watchdog live on the main thread.

mod budget;
mod connection;
mod denied;
mod input;
mod queue;
mod scheduler;
mod share;
mod shared;
mod socket;
mod thread;
mod window;

pub(crate) use thread::{Arrival, Ingest};
