//! The listener for HTTP and OTLP, which is the only one that acknowledges.
//!
//! `accept` takes connections, and `request` answers what comes on them: it checks the `security`
//! of the listener, reads the `body`, appends it as one batch, and sends an `answer`.

mod accept;
mod answer;
mod body;
mod request;
mod security;

pub(crate) use accept::start;
