//! Judges a log from its bytes, for recovery, verification and the scrub alike. It writes nothing.
//!
//! `presence` looks for the files, `segment` checks each segment by itself, and `history` joins the
//! segments up with the help of the `accounts` that the log gives of its own breaks. `gaps` looks
//! for those accounts when the segments have not all been read.

mod accounts;
mod gaps;
mod history;
mod presence;
mod scrub;
mod segment;

pub use accounts::{Account, Cause};
pub(crate) use gaps::check_gaps;
pub(crate) use history::{Break, History, LogOffset};
pub(crate) use presence::{
    check_journal, check_log, check_segments, identity_is_lost, leftovers, log_is_lost,
    was_ever_used,
};
pub use scrub::Scrub;
pub(crate) use segment::{Depth, Scanned, SegmentCheck, Tear, used_bytes};
