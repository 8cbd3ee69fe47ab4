//! What travels on the socket: `messages`, each in a `frame`, and the `batch` within an append.

mod batch;
mod frame;
mod messages;

pub use batch::{Batch, put_event};
pub use frame::{PREFIX_BYTES, decode, peek_frame, put_frame};
pub use messages::*;
