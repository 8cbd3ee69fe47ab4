//! A read as an async sequence.

use tokio::net::UnixStream;

use super::socket::sleep;
use crate::protocol::Reading;
use crate::{Cursor, Entry, ReadError};

/// Yields the events that a query selects. It makes the same promises as the [blocking
/// reader](crate::Reader).
#[derive(Debug)]
#[must_use]
pub struct Reader(pub(super) Reading<UnixStream>);

impl Reader {
    /// Returns the next entry, or `None` at the end. Cancelling it loses nothing, so you can use it
    /// in a `select!` or a `timeout`.
    pub async fn next(&mut self) -> Option<Result<Entry, ReadError>> {
        // A long backlog is always ready, and would keep other tasks from running.
        tokio::task::coop::consume_budget().await;
        while let Some(wait) = self.0.wait() {
            sleep(wait).await;
        }
        self.0.take()
    }

    /// Waits until [`next`](Self::next) is ready, and returns `true`. It returns `false` instead if
    /// [`position`](Self::position) or [`is_caught_up`](Self::is_caught_up) changes first.
    ///
    /// Cancelling it loses nothing.
    pub async fn changed(&mut self) -> bool {
        let before = (self.position(), self.is_caught_up());
        while !self.is_ready() {
            if before != (self.position(), self.is_caught_up()) {
                return false;
            }
            if let Some(wait) = self.0.last_wait() {
                sleep(wait).await;
            }
        }
        true
    }

    /// Returns whether [`next`](Self::next) would return without waiting. Call it within the
    /// runtime.
    pub fn is_ready(&mut self) -> bool {
        self.0.advance()
    }

    /// Returns the cursor from which to resume, as [`crate::Reader::position`] does.
    pub fn position(&self) -> Option<Cursor> {
        self.0.position()
    }

    /// Returns whether you have taken every matching event that the daemon had at its last report.
    pub fn is_caught_up(&self) -> bool {
        self.0.is_caught_up()
    }
}
