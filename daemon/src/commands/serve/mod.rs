//! `inkwald serve`: the start, and then the main thread, which accepts connections, answers
//! queries and heeds signals. The main thread never waits for the disk.

mod hints;
mod main_loop;
mod start;

pub(crate) use start::{Arguments, run};
