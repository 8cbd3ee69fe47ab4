//! Learns the daemon's limits, which it tells as it welcomes a connection.

use std::time::Instant;

use inkwal_proto::wire::Role;

use super::connection::Socket;
use super::link::{Link, Target, Wait};
use crate::{Limits, Problem};

pub(crate) fn ask_limits<S: Socket>(
    target: Target,
    sleep: impl Fn(Wait<'_, S>),
) -> Result<Limits, Problem> {
    let deadline = Instant::now() + target.timeout;
    let mut link = Link::new(target);
    loop {
        let now = Instant::now();
        if let Some(welcome) = link.establish(now, |_| Ok(Role::Query))? {
            return Ok(welcome.limits);
        }
        if now >= deadline {
            return Err(link.timed_out(false));
        }
        sleep(link.wait(Some(deadline)));
    }
}
