//! The blocking client, which drives the protocol with `poll`.

mod client;
mod interest;
mod pipeline;
mod pool;
mod reader;
mod spin;

pub use client::Client;
pub use interest::Interest;
pub use pipeline::Pipeline;
pub use reader::Reader;
pub use spin::await_answer;
