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

/// Appends without waiting for each receipt.
///
/// Events are stored in the order in which you send them. Each send has one outcome, and the
/// outcomes come in the same order.
///
/// A pipeline has no thread of its own, so it makes progress only while you call it. Like a
/// `BufWriter`, it gathers small sends into one write. Take the outcome of every send: until you
/// have it, the append may not have left your process. The pipeline keeps each outcome until you
/// take it.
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

    /// Makes the pipeline store nothing after its first failure, so that the journal holds a prefix
    /// of what you sent.
    ///
    /// The later appends fail with [`Reason::OutOfOrder`](crate::Reason::OutOfOrder). One that
    /// repeats a key may still get its first receipt.
    pub fn chained(mut self) -> Self {
        self.producer.chain();
        self
    }

    /// Sets how many appends, and how many bytes, may wait for an answer at once. The defaults are
    /// 1,024 appends and 8 MiB. A single append is always allowed, whatever its size.
    pub fn window(self, appends: usize, bytes: usize) -> Self {
        Pipeline { max_appends: appends, max_bytes: bytes, ..self }
    }

    /// Queues one event. It waits only while the [window](Self::window) is full.
    pub fn send(&mut self, event: &Event) {
        self.send_batch(slice::from_ref(event));
    }

    /// Queues a batch. The daemon stores all of its events or none, and it has one outcome.
    pub fn send_batch(&mut self, events: &[Event]) {
        self.submit(Batch::new(None, events));
    }

    /// Queues a batch with an idempotency key, as in
    /// [`Client::append_keyed`](crate::Client::append_keyed).
    pub fn send_keyed(&mut self, key: &str, events: &[Event]) {
        self.submit(Batch::new(Some(key), events));
    }

    /// Queues a batch with attachments. A daemon that does not know one of them refuses the batch.
    #[doc(hidden)]
    pub fn send_with(&mut self, attachments: &Attachments, key: Option<&str>, events: &[Event]) {
        self.submit(Batch::new(key, events).with(attachments));
    }

    /// Returns the number of sends whose outcome you have not taken yet.
    pub fn pending(&self) -> usize {
        self.producer.in_flight().0 + self.producer.settled()
    }

    /// Returns the next outcome if the pipeline has already received it. This makes no system call.
    pub fn try_outcome(&mut self) -> Option<Result<Receipt, AppendError>> {
        self.producer.take_outcome()
    }

    /// Waits for the next outcome. It returns `None` if no send is pending.
    pub fn outcome(&mut self) -> Option<Result<Receipt, AppendError>> {
        self.drive_while(|producer| producer.settled() == 0);
        self.try_outcome()
    }

    /// Waits for every outcome. It returns the first failure if there is one, and otherwise the
    /// last receipt.
    pub fn finish(mut self) -> Result<Option<Receipt>, AppendError> {
        let mut result = Ok(None);
        while let Some(outcome) = self.outcome() {
            result = result.and(outcome.map(Some));
        }
        result
    }

    /// Keeps the pipeline working until an outcome is ready, or until `input` is readable or
    /// closed. It returns `true` in the second case.
    ///
    /// Call it before a read that might block, so that queued events do not wait for that read.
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

    /// Writes as much of the queued events as it can without waiting.
    pub fn flush(&mut self) {
        self.gathered_bytes = 0;
        self.producer.flush();
    }

    /// Does all the work that needs no waiting: it reads answers, writes, reconnects and checks the
    /// deadlines.
    pub fn advance(&mut self) {
        self.gathered_bytes = 0;
        self.producer.advance();
    }

    /// Returns what the pipeline is waiting for.
    ///
    /// In your own event loop, call [`flush`](Self::flush), wait for this interest, call
    /// [`advance`](Self::advance), and then take the outcomes.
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
            Interest(self.producer.wait()).await_answer();
            self.advance();
        }
    }
}
