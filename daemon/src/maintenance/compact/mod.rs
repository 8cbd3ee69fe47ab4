//! Compresses sealed segments, and heals those in which parity has made up for bad blocks. Both
//! are the same rewrite, and so is the last step of an erasure.

pub(crate) mod erasing;
mod request;
mod rewrite;
mod schedule;

pub(crate) use request::compact_step;
pub(super) use rewrite::finish_erasures;
#[cfg(test)]
pub(crate) use rewrite::install;
pub(super) use schedule::run;
