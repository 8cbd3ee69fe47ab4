//! What travels on the socket: `messages`, each in a `frame` and in its `encoding`, and the `batch`
//! and the `attachments` of an append. `v1` keeps the older forms that protocol 1 needs.

mod attachments;
mod batch;
mod encoding;
mod frame;
mod messages;
mod relayed;
mod v1;

pub use attachments::{Advance, Attachments, MAX_POSITION_BYTES};
pub use batch::{Batch, put_event};
pub use encoding::{caveat, for_version, put_request};
pub use frame::{Message, PREFIX_BYTES, decode, peek_frame, put_frame, unsupported};
pub use messages::*;
pub use relayed::Relayed;
