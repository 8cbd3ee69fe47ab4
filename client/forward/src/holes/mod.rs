//! Holes: runs of sequence numbers in the middle of the stream that have no message.
//!
//! The server counts them, but does not say whether a crash, a purge or an administrator made them.
//! So the forwarder [`locate`]s each new hole and asks the journal which events belong between the
//! messages around it ([`examine`]). The [`ledger`] remembers the holes that need no second look.

mod examine;
mod ledger;
mod locate;
mod survey;

pub(crate) use self::examine::Examiner;
pub(crate) use self::ledger::Ledger;
pub(crate) use self::survey::{RefillProgress, Survey};
