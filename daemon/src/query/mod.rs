//! Answering a query connection.
//!
//! The main thread only moves frames. Whatever reads the log is a `Job`, which takes short turns
//! on a few worker threads, and only while its client has room for more. `workers` decides
//! whose turn is next.

mod answer;
mod boots;
mod connection;
mod consistency;
mod filter;
mod job;
mod listing;
mod place;
mod plan;
mod prove;
mod read;
mod requests;
mod resources;
mod scan;
mod selection;
mod smallest;
mod stats;
mod workers;

pub(crate) use connection::{Halt, QueryConnection};
pub(crate) use listing::Listed;
pub(crate) use resources::Resources;
