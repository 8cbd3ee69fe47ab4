//! Opening a log: `survey` judges it and changes nothing, and only then does `open` act.

mod open;
mod presence;
mod survey;

pub use open::{Found, Inspector, Opened, open, open_inspecting, open_read_only};
pub(crate) use open::{judge, settle};
pub(crate) use presence::{check_journal, identity_is_lost, leftovers, log_is_lost};
pub use survey::Progress;
pub(crate) use survey::{Tear, used_bytes};
