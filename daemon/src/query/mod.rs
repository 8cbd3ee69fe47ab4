//! Answering a query connection.
//!
//! The front thread only moves frames. Whatever reads the log is a `Job`, which takes short turns
//! on a few worker threads, and only while its client has room for more.

mod boots;
mod connection;
mod figures;
mod filter;
mod job;
mod listing;
mod pattern;
mod place;
mod plan;
mod prove;
mod read;
mod requests;
mod resources;
mod scan;
mod selection;
#[cfg(test)]
mod tests;

pub(crate) use figures::fill_status;
pub(crate) use requests::serve;
pub(crate) use resources::Resources;
