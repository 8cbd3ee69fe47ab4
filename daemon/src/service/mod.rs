//! What all of the daemon's threads share.

mod errors;
mod health;
mod shared;
mod writing;

pub(crate) use errors::{exit_now, problem};
pub(crate) use inkwal_wal::raw::lock;
pub(crate) use shared::{Service, Start};
pub(crate) use writing::Writing;
