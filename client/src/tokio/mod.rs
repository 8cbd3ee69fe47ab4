//! The async client, for a tokio runtime with IO and time enabled.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use inkwal::{Event, tokio::Client};
//!
//! let client = Client::connect()?;
//! let first = client.append(&Event::message("order paid"));
//! let second = client.append(&Event::message("order packed"));
//! assert!(first.await?.seq() < second.await?.seq());
//! # Ok(()) }
//! ```

mod appender;
mod client;
mod reader;
mod socket;

pub use appender::Append;
pub use client::Client;
pub use reader::Reader;
