//! Stores the `tracing` events whose target is `audit`, and no others. It needs the `tracing` feature.

use std::error::Error;

use inkwal::Client;
use tracing_subscriber::filter;
use tracing_subscriber::prelude::*;

fn main() -> Result<(), Box<dyn Error>> {
    let audit = inkwal::tracing::Layer::new(Client::connect()?).stream("audit");
    let only_audit = filter::filter_fn(|metadata| metadata.target() == "audit");
    tracing_subscriber::registry().with(audit.with_filter(only_audit)).init();

    tracing::info!(target: "audit", user = "ada", limit = 900, "limit changed");
    tracing::info!("this one does not wait for the disk, and is not stored");
    Ok(())
}
