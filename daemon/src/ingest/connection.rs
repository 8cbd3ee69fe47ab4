//! Reading one producer's requests, no faster than they can be answered.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use inkwal_proto::wire::Reply;
use inkwal_proto::{Problem, Reason};
use tokio::time::sleep;

use super::budget::Charge;
use super::queue::Queued;
use super::shared::{CHUNK_BYTES, Shared};
use super::socket::ProducerSocket;
use super::window::{self, Load, Pace};
use crate::config::Config;
use crate::journal::{Gate, Submission, Submitter};
use crate::net::Peer;
use crate::net::frames::{cut_off, stalled};

pub(super) struct ProducerConnection {
    shared: Rc<Shared>,
    socket: Rc<ProducerSocket>,
    peer: Arc<Peer>,
    source: Arc<Submitter>,
    config: Arc<Config>,
    gate: Gate,
    pace: Pace,
    /// What has arrived and is not yet submitted.
    input: Vec<u8>,
    charge: Charge,
    /// How long the client has kept us waiting for the rest of the present frame.
    stalled: Duration,
}

impl ProducerConnection {
    pub(super) fn new(
        shared: Rc<Shared>,
        socket: Rc<ProducerSocket>,
        peer: Arc<Peer>,
        source: Arc<Submitter>,
    ) -> Self {
        let config = shared.daemon.config();
        let (gate, charge) = (gate(&shared, &config, &peer), Charge::new(&shared.budget));
        let (pace, input, stalled) =
            (Pace::new(shared.traffic.clone()), Vec::new(), Duration::ZERO);
        ProducerConnection {
            shared,
            socket,
            peer,
            source,
            config,
            gate,
            pace,
            input,
            charge,
            stalled,
        }
    }

    /// Serves it until it ends, and then answers all that was taken from it.
    pub(super) async fn run(mut self) {
        let ended = self.take_requests().await;
        self.input = Vec::new();
        self.charge = Charge::new(&self.shared.budget);
        while self.socket.unanswered.get().requests > 0 {
            self.await_answers().await;
        }
        if let Err(problem) = ended {
            self.socket.queue(&Reply::Failed(problem));
        }
        let _ = self.flush().await;
    }

    async fn take_requests(&mut self) -> Result<(), Problem> {
        loop {
            self.flush().await?;
            if self.socket.is_closing() {
                return Ok(());
            }
            let is_wide = self.shared.budget.has_room() && self.config.policy().group_commit;
            let window = if is_wide { self.pace.window(Instant::now()) } else { window::SMALL };
            let Load { requests, bytes } = self.socket.unanswered.get();
            if requests >= window.requests || bytes >= window.bytes {
                self.await_answers().await;
            } else if !self.submit(window.requests - requests)? && self.await_input().await? {
                self.read().await?;
            }
        }
    }

    async fn await_answers(&self) {
        self.socket.wants_answers.set(true);
        self.socket.changed.notified().await;
        self.socket.wants_answers.set(false);
    }

    /// Hands the whole frames in `input` to the scheduler. Returns whether there were any.
    fn submit(&mut self, most: usize) -> Result<bool, Problem> {
        if self.input.is_empty() {
            return Ok(false);
        }
        let config = self.shared.daemon.config();
        if !Arc::ptr_eq(&config, &self.config) {
            (self.gate, self.config) = (gate(&self.shared, &config, &self.peer), config);
        }
        let entropy = &mut self.shared.entropy.borrow_mut();
        let taken = Submission::take(&mut self.input, most, &self.source, &self.gate, entropy)?;
        let Some(submission) = taken else { return Ok(false) };
        self.socket.unanswered.update(|load| load.plus(Load::of(&submission)));
        self.pace.took(self.socket.unanswered.get(), Instant::now());
        let charge = self.charge.split(submission.memory_bytes(), self.input.len());
        let queued = Queued { socket: self.socket.clone(), _charge: charge };
        self.shared.queue.push(submission, queued, self.config.policy().group_commit);
        self.stalled = Duration::ZERO;
        Ok(true)
    }

    /// Returns true when there is something to read, or false when something else has changed.
    async fn await_input(&mut self) -> Result<bool, Problem> {
        let frame_timeout = self.config.frame_timeout;
        let began = (!self.input.is_empty()).then(Instant::now);
        let is_readable = tokio::select! {
            biased;
            () = self.socket.readable() => true,
            () = self.socket.changed.notified() => false,
            () = async { sleep(frame_timeout.saturating_sub(self.stalled)).await }, if began.is_some() => {
                return Err(stalled(frame_timeout));
            }
        };
        // Capped, because a long wait may have been this thread's own, for the disk.
        self.stalled +=
            began.map_or(Duration::ZERO, |began| began.elapsed().min(frame_timeout / 4));
        Ok(is_readable)
    }

    async fn read(&mut self) -> Result<(), Problem> {
        let small_bytes = window::SMALL.bytes.saturating_sub(self.input.len());
        let wanted = if small_bytes > 0 && !self.shared.budget.has_room() {
            small_bytes
        } else if self.charge.may_grow() {
            CHUNK_BYTES
        } else {
            tokio::select! {
                () = self.shared.budget.eased() => return Ok(()),
                () = self.socket.changed.notified() => return Ok(()),
            }
        };
        match self.read_up_to(wanted) {
            Some(0) if self.input.is_empty() => self.socket.close(),
            Some(0) => return Err(cut_off()),
            // The others get their turn before the next chunk of a large frame.
            Some(CHUNK_BYTES) => tokio::task::yield_now().await,
            _ => {}
        }
        Ok(())
    }

    fn read_up_to(&mut self, wanted: usize) -> Option<usize> {
        let mut scratch = self.shared.scratch.borrow_mut();
        let read = self.socket.read(&mut scratch[..wanted])?;
        self.input.extend_from_slice(&scratch[..read]);
        self.charge.set(self.input.len());
        Some(read)
    }

    /// Waits until the client has taken its replies. That is rare enough to poll for.
    async fn flush(&self) -> Result<(), Problem> {
        let (mut waited, mut pause) = (Duration::ZERO, Duration::from_millis(1));
        let mut charge = None;
        while let left_bytes @ 1.. = self.socket.flush() {
            if waited >= self.config.frame_timeout || self.shared.daemon.stopping.is_cancelled() {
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
    let gate = Gate { limits: config.limits(), grant: peer.grant(config) };
    shared.budget.resize(config.request_memory as usize, gate.max_frame_bytes());
    gate
}
