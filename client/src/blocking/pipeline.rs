//! Many appends in flight on one connection.

use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::slice;
use std::time::Instant;

use inkwal_proto::wire::Attachments;

use super::Interest;
use crate::protocol::{Batch, Producer};
use crate::{AppendError, Event, Receipt};

/// `send` writes by itself once this much has gathered.
const GATHER_BYTES: usize = 128 << 10;

/// Appends without waiting for each receipt. Events are stored in the order that they were sent,
/// and outcomes come in that order, one for each send.
///
/// A pipeline has no thread. Like a `BufWriter` it gathers small sends into one write, and it moves
/// only while you call it. Take every outcome: until then an append may not have left the process,
/// and outcomes are kept until they are taken.
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use inkwal::{Client, Event};
/// let mut pipeline = Client::connect()?.pipeline().chained();
/// for order in 0..100_000 {
///     pipeline.send(&Event::message("order paid").field("ORDER", order));
///     while let Some(outcome) = pipeline.try_outcome() {
///         outcome?;
///     }
/// }
/// pipeline.finish()?;
/// # Ok(()) }
/// ```
#[derive(Debug)]
#[must_use]
pub struct Pipeline {
    producer: Producer<UnixStream>,
    max_appends: usize,
    max_bytes: usize,
    gathered_bytes: usize,
}

impl Pipeline {
    pub(super) fn new(producer: Producer<UnixStream>) -> Self {
        Pipeline { producer, max_appends: 1024, max_bytes: 8 << 20, gathered_bytes: 0 }
    }

    /// Stores nothing after the first append that fails, so what is stored is a prefix of what was
    /// sent. The later ones fail with [`Reason::OutOfOrder`](crate::Reason::OutOfOrder), though
    /// one that repeats a key may still get its first receipt.
    pub fn chained(mut self) -> Self {
        self.producer.chain();
        self
    }

    /// Bounds what may be in flight: 1,024 appends and 8 MiB by default. One append always fits.
    pub fn window(self, appends: usize, bytes: usize) -> Self {
        Pipeline { max_appends: appends, max_bytes: bytes, ..self }
    }

    /// Queues one event. Waits only while the window is full.
    pub fn send(&mut self, event: &Event) {
        self.send_batch(slice::from_ref(event));
    }

    /// Queues events that are stored all or none, with one outcome.
    pub fn send_batch(&mut self, events: &[Event]) {
        self.submit(Batch::new(None, events));
    }

    /// Queues what [`Client::append_keyed`](crate::Client::append_keyed) would store.
    pub fn send_keyed(&mut self, key: &str, events: &[Event]) {
        self.submit(Batch::new(Some(key), events));
    }

    /// Queues a batch with attachments. A daemon that does not know one of them refuses the batch.
    #[doc(hidden)]
    pub fn send_with(&mut self, attachments: &Attachments, key: Option<&str>, events: &[Event]) {
        self.submit(Batch::new(key, events).with(attachments));
    }

    /// How many sends there are whose outcome has not been taken.
    pub fn pending(&self) -> usize {
        self.producer.in_flight().0 + self.producer.settled()
    }

    /// The next outcome, if it has been read already. This makes no system call.
    pub fn try_outcome(&mut self) -> Option<Result<Receipt, AppendError>> {
        self.producer.take_outcome()
    }

    /// Waits for the next outcome. `None` means that none is pending.
    pub fn outcome(&mut self) -> Option<Result<Receipt, AppendError>> {
        self.drive_while(|producer| producer.settled() == 0);
        self.try_outcome()
    }

    /// Takes every outcome, and returns the first failure or else the last receipt.
    pub fn finish(mut self) -> Result<Option<Receipt>, AppendError> {
        let mut result = Ok(None);
        while let Some(outcome) = self.outcome() {
            result = result.and(outcome.map(Some));
        }
        result
    }

    /// Keeps the pipeline moving until an outcome is ready or `input` is readable or closed, and
    /// says whether `input` is. Call it before a read that might block.
    pub fn wait_for_input(&mut self, input: impl AsFd) -> bool {
        self.flush();
        while self.producer.settled() == 0 {
            let readable = self.interest().sleep(Some(input.as_fd()), None);
            self.advance();
            if readable {
                return true;
            }
        }
        false
    }

    /// Writes what has gathered, as far as that needs no waiting.
    pub fn flush(&mut self) {
        self.gathered_bytes = 0;
        self.producer.flush();
    }

    /// Reads, writes, reconnects and enforces deadlines, as far as that needs no waiting.
    pub fn advance(&mut self) {
        self.gathered_bytes = 0;
        self.producer.advance();
    }

    /// For an event loop of your own: [`flush`](Self::flush), wait for this, then
    /// [`advance`](Self::advance) and take the outcomes.
    pub fn interest(&self) -> Interest<'_> {
        let mut wait = self.producer.wait();
        if self.producer.settled() > 0 {
            wait.until = Some(Instant::now());
        }
        Interest(wait)
    }

    fn submit(&mut self, batch: Batch) {
        let (size_bytes, max_appends) = (batch.size_bytes(), self.max_appends);
        let room_bytes = self.max_bytes.saturating_sub(size_bytes);
        self.drive_while(|producer| {
            let (appends, bytes) = producer.in_flight();
            appends >= max_appends || bytes > room_bytes
        });
        self.producer.submit(batch);
        self.gathered_bytes += size_bytes;
        if self.gathered_bytes >= GATHER_BYTES {
            self.advance();
        }
    }

    /// Also stops when nothing is in flight, since then nothing can change.
    fn drive_while(&mut self, condition: impl Fn(&Producer<UnixStream>) -> bool) {
        let must_wait = |producer: &Producer<_>| producer.in_flight().0 > 0 && condition(producer);
        if must_wait(&self.producer) {
            self.flush();
        }
        while must_wait(&self.producer) {
            Interest(self.producer.wait()).sleep(None, None);
            self.advance();
        }
    }
}
