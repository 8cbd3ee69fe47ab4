//! The work that no client waits for: indexing, compression, retention's bounds, the scrub, and
//! watching for deleted files. An idle daemon is woken only by the scrub and by a segment's age.

mod bounds;
pub(crate) mod compact;
mod deletions;
mod erase;
mod indexing;
mod scrub;
mod tasks;

pub(crate) use compact::compact_step;
pub(crate) use erase::{erase, erasure_progress};
pub(crate) use tasks::{run_tasks, spawn_threads};
