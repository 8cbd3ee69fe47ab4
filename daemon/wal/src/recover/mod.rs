//! Opening a log. `scan` judges it and changes nothing, and only then does `open` act.

mod open;
mod scan;

pub(crate) use open::check_as_a_start_would;
pub use open::{
    Found, Inspector, Opened, open, open_inspecting, open_read_only, open_read_only_with,
};
pub use scan::Progress;
