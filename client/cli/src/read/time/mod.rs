//! The times of `--since` and `--until`.

mod bound;
mod written;

pub(super) use bound::{parse_since, parse_until};
