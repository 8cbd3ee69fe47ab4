//! Reading one producer's requests, no faster than they can be answered.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use inkwal_proto::wire::Reply;
use inkwal_proto::{Problem, Reason};
use tokio::time::sleep;

use super::budget::Charge;
use super::link::Link;
use super::queue::Queued;
use super::thread::Shared;
use super::window::{self, Pace};
use crate::commit::{Gate, Source, Submission};
use crate::config::Config;
use crate::peer::Peer;
use crate::serve::frames::{cut_off, stalled};

/// The most that one read takes.
pub(super) const CHUNK_BYTES: usize = 128 << 10;

pub(super) struct Connection {
    shared: Rc<Shared>,
    link: Rc<Link>,
    peer: Arc<Peer>,
    source: Arc<Source>,
    config: Arc<Config>,
    gate: Gate,
    pace: Pace,
    /// What has arrived and is not yet submitted.
    input: Vec<u8>,
    charge: Charge,
    /// How long the client has kept us waiting for the rest of the present frame.
    stalled: Duration,
}

impl Connection {
    pub(super) fn new(
        shared: Rc<Shared>,
        link: Rc<Link>,
        peer: Arc<Peer>,
        source: Arc<Source>,
    ) -> Self {
        let config = shared.service.config();
        let (gate, charge) = (gate(&shared, &config, &peer), Charge::new(&shared.budget));
        let (pace, input, stalled) =
            (Pace::new(shared.traffic.clone()), Vec::new(), Duration::ZERO);
        Connection { shared, link, peer, source, config, gate, pace, input, charge, stalled }
    }

    /// Serves it until it ends, and then answers all that was taken from it.
    pub(super) async fn run(mut self) {
        let ended = self.take_requests().await;
        self.input = Vec::new();
        self.charge = Charge::new(&self.shared.budget);
        while self.link.unanswered.get().0 > 0 {
            self.await_answers().await;
        }
        if let Err(problem) = ended {
            self.link.queue(&Reply::Failed(problem));
        }
        let _ = self.flush().await;
    }

    async fn take_requests(&mut self) -> Result<(), Problem> {
        loop {
            self.flush().await?;
            if self.link.is_closing() {
                return Ok(());
            }
            let is_wide = self.shared.budget.has_room() && self.config.policy().group_commit;
            let window = if is_wide { self.pace.window(Instant::now()) } else { window::SMALL };
            let (requests, bytes) = self.link.unanswered.get();
            if requests >= window.0 || bytes >= window.1 {
                self.await_answers().await;
            } else if !self.submit(window.0 - requests)? && self.await_input().await? {
                self.read().await?;
            }
        }
    }

    async fn await_answers(&self) {
        self.link.wants_answers.set(true);
        self.link.changed.notified().await;
        self.link.wants_answers.set(false);
    }

    /// Hands the whole frames in `input` to the committer. Returns whether there were any.
    fn submit(&mut self, most: usize) -> Result<bool, Problem> {
        if self.input.is_empty() {
            return Ok(false);
        }
        let config = self.shared.service.config();
        if !Arc::ptr_eq(&config, &self.config) {
            (self.gate, self.config) = (gate(&self.shared, &config, &self.peer), config);
        }
        let entropy = &mut self.shared.entropy.borrow_mut();
        let taken = Submission::take(&mut self.input, most, &self.source, &self.gate, entropy)?;
        let Some(submission) = taken else { return Ok(false) };
        let (requests, bytes) = self.link.unanswered.get();
        let taken = (submission.counters().len(), submission.size_bytes());
        self.link.unanswered.set((requests + taken.0, bytes + taken.1));
        self.pace.took(self.link.unanswered.get(), Instant::now());
        let charge = self.charge.split(submission.memory_bytes(), self.input.len());
        let queued = Queued { link: self.link.clone(), _charge: charge };
        self.shared.queue.push(submission, queued, self.config.policy().group_commit);
        self.stalled = Duration::ZERO;
        Ok(true)
    }

    /// Returns true when there is something to read, or false when something else has changed.
    async fn await_input(&mut self) -> Result<bool, Problem> {
        let patience = self.config.frame_timeout;
        let began = (!self.input.is_empty()).then(Instant::now);
        let is_readable = tokio::select! {
            biased;
            () = self.link.readable() => true,
            () = self.link.changed.notified() => false,
            () = async { sleep(patience.saturating_sub(self.stalled)).await }, if began.is_some() => {
                return Err(stalled(patience));
            }
        };
        // Capped, because a long wait may have been this thread's own, for the disk.
        self.stalled += began.map_or(Duration::ZERO, |began| began.elapsed().min(patience / 4));
        Ok(is_readable)
    }

    async fn read(&mut self) -> Result<(), Problem> {
        let small_bytes = window::SMALL.1.saturating_sub(self.input.len());
        let wanted = if small_bytes > 0 && !self.shared.budget.has_room() {
            small_bytes
        } else if self.charge.may_grow() {
            CHUNK_BYTES
        } else {
            tokio::select! {
                () = self.shared.budget.eased() => return Ok(()),
                () = self.link.changed.notified() => return Ok(()),
            }
        };
        match self.read_up_to(wanted) {
            Some(0) if self.input.is_empty() => self.link.close(),
            Some(0) => return Err(cut_off()),
            // The others get their turn before the next chunk of a large frame.
            Some(CHUNK_BYTES) => tokio::task::yield_now().await,
            _ => {}
        }
        Ok(())
    }

    fn read_up_to(&mut self, wanted: usize) -> Option<usize> {
        let mut scratch = self.shared.scratch.borrow_mut();
        let read = self.link.read(&mut scratch[..wanted])?;
        self.input.extend_from_slice(&scratch[..read]);
        self.charge.set(self.input.len());
        Some(read)
    }

    /// Waits until the client has taken its replies. That is rare enough to poll for.
    async fn flush(&self) -> Result<(), Problem> {
        let (mut waited, mut pause) = (Duration::ZERO, Duration::from_millis(1));
        let mut charge = None;
        while let left_bytes @ 1.. = self.link.flush() {
            if waited >= self.config.frame_timeout || self.shared.service.stopping.is_cancelled() {
                return Err(Problem::new(Reason::Timeout, "replies went unread for frame_timeout"));
            }
            charge.get_or_insert_with(|| Charge::new(&self.shared.budget)).set(left_bytes);
            sleep(pause).await;
            waited += pause;
            pause = Duration::from_millis(200).min(2 * pause);
        }
        Ok(())
    }
}

fn gate(shared: &Shared, config: &Config, peer: &Peer) -> Gate {
    let gate = Gate { limits: config.limits(), grant: config.access.grant(peer) };
    shared.budget.resize(config.request_memory as usize, gate.max_frame_bytes());
    gate
}
