//! The daemon as a Linux process: its own log, its exit, systemd, and what the kernel tells it.

mod backlog;
mod errors;
mod failure;
mod hostname;
pub(crate) mod logging;
mod priority;
mod process;
pub(crate) mod storage;
pub(crate) mod sys;
pub(crate) mod systemd;

pub(crate) use errors::{exit_now, problem};
pub(crate) use failure::{Exit, Failure};
pub(crate) use hostname::{HostnameWatch, with_present_hostname};
pub(crate) use priority::lower_priority;
pub(crate) use process::{own_sender, peer_sender};
