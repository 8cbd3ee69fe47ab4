//! Stores a program's [`tracing`](https://docs.rs/tracing) events in the journal.
//!
//! ```no_run
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! use tracing_subscriber::{filter, prelude::*};
//!
//! let audit = inkwal::tracing::Layer::new(inkwal::Client::connect()?).stream("audit");
//! let only_audit = filter::filter_fn(|metadata| metadata.target() == "audit");
//! tracing_subscriber::registry().with(audit.with_filter(only_audit)).init();
//!
//! tracing::info!(target: "audit", user = "ada", limit = 900, "limit changed");
//! # Ok(()) }
//! ```
//!
//! # When it waits
//!
//! **Every event waits for the disk.** A macro such as `info!` returns only once its event is
//! durable, and it blocks its thread until then, in async code too. While the daemon is away, it
//! blocks for up to the client's timeout. Opening, entering and closing a span never wait.
//!
//! Give the layer a filter, so that it sees only the events that must not be lost.
//!
//! # What it stores
//!
//! | field | holds |
//! | --- | --- |
//! | `MESSAGE` | The event's message. |
//! | `PRIORITY` | 3 for `ERROR`, 4 for `WARN`, 6 for `INFO`, and 7 for `DEBUG` and `TRACE`. |
//! | `SYSLOG_IDENTIFIER` | The layer's [identifier](Layer::identifier). |
//! | `TARGET`, `CODE_FILE`, `CODE_LINE` | Where the event was made. |
//! | `SPAN_NAME` | The name of each span around the event that the filter lets through, innermost first. |
//! | any other | The event's own fields, and then those of the spans. |
//!
//! Numbers and booleans are stored as JSON, byte slices as bytes, and everything else as text. A
//! name from the table, or one that belongs to the daemon, gets the prefix `ORIG_` or `ORIG`.
//!
//! If its fields take an event past one of the daemon's limits, the layer stores the event without
//! them, and gives the reason in `FIELDS_DROPPED`.

mod fields;
mod layer;

pub use layer::Layer;
