//! Erases events: checks what is asked for, records it, and rewrites what holds the events.
//!
//! The record is the durable intent. After a crash, or when an old segment has been put back, the
//! next start hides the events again at once, and `compact` takes the remaining steps.

mod request;
mod select;

pub(crate) use request::{erase, erasure_progress};
