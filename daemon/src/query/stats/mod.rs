//! Answers `Stats`: exact counts of the selected events, by their values and by intervals of time.
//!
//! Two `Counting` jobs each scan half of the events into one `Table`. A `Report` then sends it.

mod intervals;
mod jobs;
mod keys;
mod table;

pub(super) use jobs::{Counting, Report};
