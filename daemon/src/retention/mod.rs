//! Dropping the log's oldest segments.
//!
//! `steps` works on the `Journal` alone, so the crash simulator runs it as it is. `vacuum` takes
//! those steps in a running daemon.

mod ages;
mod reserved;
mod steps;
mod vacuum;

pub(crate) use ages::{Ages, HistoryCache};
pub(crate) use steps::Bounds;
#[cfg(test)]
pub(crate) use steps::{Choice, finish};
pub(crate) use vacuum::{finish_vacuum, settle_holds, vacuum};
