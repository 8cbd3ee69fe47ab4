//! How users share the things that the daemon has only so much of.
//!
//! There is one rule: when something runs out, the user who holds the most of it pays.
//! [`Holdings`] decides who that is. A [`Pool`] applies the rule to things that can be taken back,
//! and [`may_grow`] to things that cannot. [`Turns`] and the [`Throttle`] share out time. [`Usage`]
//! keeps the figures that the status shows. docs/reference/limits.md lists each limit.

mod account;
mod holdings;
mod pool;
mod rates;
mod throttle;
mod turns;
mod usage;

pub(crate) use account::{Account, Label};
pub(crate) use holdings::{Holdings, may_grow};
pub(crate) use pool::{Lease, Pool};
pub(crate) use rates::{Cost, Meter, REQUEST_COST};
pub(crate) use throttle::Throttle;
pub(crate) use turns::Turns;
pub(crate) use usage::{Resource, Usage};
