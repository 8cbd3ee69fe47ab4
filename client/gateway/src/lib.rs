//! `inkwal-gateway` takes events from programs that do not know inkwal, and appends them.
//!
//! Each listener (`syslog`, `lines`, `http`) asks the kernel who the `sender` is, has [`parse`]
//! make events, and appends them with that sender as a claim. This is a library only so that the
//! parsers can be fuzzed. It promises no stable interface.

mod arguments;
mod config;
mod failure;
mod gateway;
mod http;
mod lines;
mod metrics;
pub mod parse;
mod relay;
mod sender;
mod serve;
mod shares;
mod socket;
mod syslog;

pub use serve::main;
