//! The work that no client waits for: indexing, retention's bounds, the scrub, and watching for
//! deleted files. An idle daemon is woken only by the scrub and by `max_age`.

mod bounds;
mod deletions;
mod indexing;
mod scrub;
mod tasks;

pub(crate) use tasks::{run_tasks, spawn_threads};
