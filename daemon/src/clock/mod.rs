//! How old an event or a key really is, when the wall clock may be wrong.
//!
//! While the daemon runs, it measures time with a clock that nobody can set, and so it knows the
//! exact age of all that it wrote. For earlier events it has only the time stamps in the log, and
//! it leaves out each gap between them that looks like a step of the wall clock.

mod ages;
mod timeline;

pub(crate) use ages::{Age, Clock, Past, Reading};
pub(crate) use timeline::Timeline;
