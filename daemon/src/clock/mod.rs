//! How old an event or a key really is, when the wall clock may be wrong.
//!
//! While the daemon runs, it measures time with a clock that nobody can set, and so it knows the
//! exact age of all that it wrote. It records each step of the wall clock in the log. For earlier
//! events it goes by their time stamps, less the recorded steps and any gap that looks like one.

mod ages;
mod steps;
mod timeline;

pub(crate) use ages::{Age, Clock, Past, Reading};
pub(crate) use steps::{Step, Steps};
pub(crate) use timeline::Timeline;
