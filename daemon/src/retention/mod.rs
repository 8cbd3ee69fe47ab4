//! Dropping the log's old end, and the named consumers that it waits for.
//!
//! `consumers` and `steps` work on the `Journal` alone, so the crash simulator runs them as they
//! are. `automatic` decides when.

mod automatic;
mod consumers;
mod state;
mod steps;

pub(crate) use automatic::{keep_bounds, vacuum};
pub(crate) use consumers::{acknowledge, forget};
pub(crate) use state::{ConsumerId, Retained, Saved, Trimmed};
pub(crate) use steps::Bounds;
#[cfg(test)]
pub(crate) use steps::{Choice, finish};
