//! Turns what senders write into events. Nothing here does IO.

pub mod body;
pub mod line;
pub mod otlp;
pub mod syslog;
