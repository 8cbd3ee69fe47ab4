//! `inkwald serve`: the start, and the front thread, which accepts connections, answers queries
//! and heeds signals. It never waits for the disk.

mod accept;
pub(crate) mod frames;
mod front;
mod hints;
mod read_only;
mod seats;
mod socket;
mod start;
mod watch;

pub(crate) use read_only::ReadOnly;
pub(crate) use seats::Seat;
pub(crate) use start::{Arguments, run};
