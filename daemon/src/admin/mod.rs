//! The requests that read no events: the status, consumers' positions, rotation and vacuums.

mod figures;
mod requests;
mod status;

pub(crate) use figures::StatusCache;
pub(crate) use requests::Admin;
