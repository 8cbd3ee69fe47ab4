//! Compresses sealed segments, and heals those in which parity has made up for bad blocks. Both
//! are the same rewrite.

mod request;
mod rewrite;
mod schedule;

pub(crate) use request::compact_step;
#[cfg(test)]
pub(crate) use rewrite::install;
pub(super) use schedule::run;
