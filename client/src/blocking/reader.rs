//! A read as an iterator.

use std::iter::FusedIterator;
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use super::Interest;
use crate::protocol::Reading;
use crate::{Cursor, Entry, ReadError};

/// An iterator over the events that a query selects.
///
/// If the daemon restarts, the reader carries on without skipping or repeating an event. A follower
/// waits for the daemon however long that takes. Any other read gives up once the daemon has been
/// away or silent for the client's timeout. A read that ends early always yields an error first.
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
    /// Returns whether `next` would return without waiting. If it would wait, this is a good time
    /// to flush any output that you buffer.
    #[inline]
    pub fn is_ready(&mut self) -> bool {
        self.0.advance()
    }

    /// Waits up to `timeout` for the reader to be [ready](Self::is_ready), and returns whether it
    /// is.
    pub fn wait(&mut self, timeout: Duration) -> bool {
        let start = Instant::now();
        while let Some(interest) = self.interest() {
            let Some(left) = timeout.checked_sub(start.elapsed()) else { return false };
            interest.sleep(None, Some(left));
        }
        true
    }

    /// Returns what the reader is waiting for, for use in your own event loop. It returns `None` if
    /// the reader is ready.
    pub fn interest(&mut self) -> Option<Interest<'_>> {
        self.0.wait().map(Interest)
    }

    /// Returns the cursor from which [`Query::after`](crate::Query::after) would resume this read.
    ///
    /// That is the cursor of the last entry that you took. For a follower it may be a later one, if
    /// nothing in between matched.
    pub fn position(&self) -> Option<Cursor> {
        self.0.position()
    }

    /// Returns whether you have taken every matching event that the daemon had at its last report.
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
