//! How users share the things that the daemon has only so much of.
//!
//! There is one rule: when something runs out, the user who holds the most of it pays.
//! `Holdings` decides who that is. A [`Pool`] applies the rule to things that can be taken back,
//! and [`Usage`] keeps the figures that the status shows. docs/reference/limits.md lists each limit.

mod account;
mod holdings;
mod pool;
mod usage;

pub(crate) use account::Account;
pub(crate) use pool::{Lease, Pool};
pub(crate) use usage::{Resource, Usage};
