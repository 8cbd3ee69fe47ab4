//! The times of `--since` and `--until`.

mod bound;
mod written;

pub(super) use bound::{is_time, parse_since, parse_until};
