//! A read as an iterator.

use std::iter::FusedIterator;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use super::Interest;
use crate::protocol::Reading;
use crate::{Cursor, Entry, ReadError};

/// The events that a query selects.
///
/// It carries on across a restart of the daemon with no gap and no repeat. A follower waits for the
/// daemon however long that takes; any other read, until the client's timeout. A result is never
/// short without an error to say so.
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use inkwal::{Client, Query};
/// let client = Client::connect()?;
/// for entry in client.read(Query::new().stream("payments").consumer("mailer").follow()) {
///     let entry = entry?;
///     println!("{:?}", entry.get("ORDER"));
///     client.acknowledge("mailer", entry.cursor())?;
/// }
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use]
pub struct Reader(pub(super) Reading<UnixStream>);

impl Reader {
    /// Whether `next` would return without waiting. When it would not, flush what you buffer.
    #[inline]
    pub fn is_ready(&mut self) -> bool {
        self.0.advance()
    }

    /// Waits up to `timeout` for [`is_ready`](Self::is_ready), and says whether it is.
    pub fn wait(&mut self, timeout: Duration) -> bool {
        let start = Instant::now();
        while let Some(interest) = self.interest() {
            let Some(left) = timeout.checked_sub(start.elapsed()) else { return false };
            interest.sleep(None, Some(left));
        }
        true
    }

    /// For an event loop of your own: what to wait for, or `None` if it is ready.
    pub fn interest(&mut self) -> Option<Interest<'_>> {
        self.0.wait().map(Interest)
    }

    /// Where to resume with [`Query::after`](crate::Query::after): the last entry that was
    /// returned, or for a follower a later point up to which nothing else matched.
    pub fn position(&self) -> Option<Cursor> {
        self.0.position()
    }

    /// Whether it has returned every match that the daemon last said it had.
    pub fn is_caught_up(&self) -> bool {
        self.0.is_caught_up()
    }
}

impl Iterator for Reader {
    type Item = Result<Entry, ReadError>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while let Some(interest) = self.interest() {
            interest.sleep(None, None);
        }
        self.0.take()
    }
}

impl FusedIterator for Reader {}
