//! The listener for syslog, on which all senders share one socket.

mod backlog;
mod listener;

pub(crate) use listener::start;
