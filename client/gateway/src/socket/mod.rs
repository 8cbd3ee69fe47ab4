//! The listening sockets, and reading from a socket together with who wrote to it.

mod inherited;
mod listen;
mod receive;

pub(crate) use inherited::{Inherited, keep_in_systemd};
pub(crate) use listen::{Address, Listening, listen};
pub(crate) use receive::{Credentials, receive};
