//! The protocol, as state machines that never wait. The blocking and the async client both drive
//! them: advance one, wait for what it asks, and advance it again.

mod call;
mod connection;
mod exchange;
mod limits;
mod link;
mod producer;
mod reading;
mod window;

pub(crate) use call::{Answer, Call};
pub(crate) use connection::Socket;
pub(crate) use exchange::Exchange;
pub(crate) use limits::ask_limits;
pub(crate) use link::{Target, Wait};
pub(crate) use producer::Producer;
pub(crate) use reading::Reading;
pub(crate) use window::Batch;

use crate::{Problem, Reason};

fn unexpected_reply() -> Problem {
    Problem::new(Reason::Protocol, "the daemon sent a reply that does not fit the request")
}
