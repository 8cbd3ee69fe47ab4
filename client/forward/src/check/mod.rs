//! `inkwal-forward check`: compares every message in NATS with the journal.

mod comparison;
mod expected;
mod report;
mod walk;

pub(crate) use self::walk::run;
