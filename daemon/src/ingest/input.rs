//! The bytes that a producer has sent and that are not yet submitted.

use std::rc::Rc;
use std::time::{Duration, Instant};

use inkwal_proto::{Problem, Reason, wire};
use tokio::time::sleep;

use super::budget::Charge;
use super::shared::{CHUNK_BYTES, Shared};
use super::socket::ProducerSocket;
use super::{denied, window};
use crate::journal::Gate;
use crate::net::frames::{cut_off, stalled};
use crate::shares::Resource;

/// For how long a client may dawdle over a frame while another user waits for its overdraft.
const OVERDRAFT_STALL: Duration = Duration::from_secs(1);

pub(super) struct Input {
    shared: Rc<Shared>,
    socket: Rc<ProducerSocket>,
    pub(super) bytes: Vec<u8>,
    pub(super) charge: Charge,
    /// How much of a denied frame is still to be read and thrown away.
    skipped_bytes: usize,
    /// How long the client has kept us waiting for the rest of the present frame.
    pub(super) stalled: Duration,
}

impl Input {
    pub(super) fn new(shared: Rc<Shared>, socket: Rc<ProducerSocket>, charge: Charge) -> Self {
        let (bytes, stalled) = (Vec::new(), Duration::ZERO);
        Input { shared, socket, bytes, charge, skipped_bytes: 0, stalled }
    }

    /// Whether it starts with a whole frame, or with a length that must be refused.
    pub(super) fn has_frame(&self, gate: &Gate) -> bool {
        let frame = wire::peek_frame(&self.bytes, gate.max_frame_bytes());
        self.skipped_bytes == 0 && !matches!(frame, Ok(None))
    }

    /// Returns true when there is something to read, or false when something else has changed.
    pub(super) async fn wait(&mut self, frame_timeout: Duration) -> Result<bool, Problem> {
        let began = (!self.bytes.is_empty()).then(Instant::now);
        let mut patience = frame_timeout.saturating_sub(self.stalled);
        if self.charge.is_overdrawn() {
            self.give_way(self.stalled)?;
            patience = patience.min(OVERDRAFT_STALL / 4);
        }
        let is_readable = tokio::select! {
            biased;
            () = self.socket.readable() => true,
            () = self.socket.changed.notified() => false,
            () = async { sleep(patience).await }, if began.is_some() => {
                self.stalled += patience;
                return if self.stalled < frame_timeout { Ok(false) } else { Err(stalled(frame_timeout)) };
            }
        };
        // One wait counts only up to a cap, because this thread may have spent it on the disk.
        self.stalled +=
            began.map_or(Duration::ZERO, |began| began.elapsed().min(frame_timeout / 4));
        Ok(is_readable)
    }

    /// Fails if a client that has kept us waiting for this long holds up another user's frame.
    pub(super) fn give_way(&self, stalled: Duration) -> Result<(), Problem> {
        if stalled < OVERDRAFT_STALL || !self.charge.is_in_the_way() {
            return Ok(());
        }
        self.shared.daemon.usage.refuse(self.charge.share.account, Resource::REQUEST_MEMORY);
        let message = "a large frame stalled while another user was waiting for request_memory";
        Err(Problem::new(Reason::Unavailable, message))
    }

    /// How much may be read now. It is 0 if the connection must wait for memory first.
    pub(super) fn room_bytes(&self, gate: &Gate) -> usize {
        let small_bytes = window::SMALL.bytes.saturating_sub(self.bytes.len());
        let may_grow = self.charge.has_room() || self.charge.is_overdrawn();
        match self.skipped_bytes {
            0 if may_grow && gate.grant.may_append_somewhere() => CHUNK_BYTES,
            0 => small_bytes,
            skipped_bytes => skipped_bytes.min(CHUNK_BYTES),
        }
    }

    /// Makes room after [`room_bytes`](Self::room_bytes) has returned 0.
    pub(super) async fn make_room(&mut self, gate: &Gate) -> Result<(), Problem> {
        if !gate.grant.may_append_somewhere() {
            self.skipped_bytes = denied::empty_frame(&mut self.bytes)?;
            self.charge = Charge::new(&self.shared.budget, &self.charge.share);
            return Ok(());
        }
        tokio::select! {
            () = self.charge.wait_to_grow() => {}
            () = self.socket.changed.notified() => {}
        }
        Ok(())
    }

    /// Reads what has arrived, up to `wanted` bytes, and returns how much that was.
    pub(super) fn read(&mut self, wanted: usize) -> Result<usize, Problem> {
        let mut scratch = self.shared.scratch.borrow_mut();
        let Some(read) = self.socket.read(&mut scratch[..wanted]) else { return Ok(0) };
        match read {
            0 if self.bytes.is_empty() => self.socket.close(),
            0 => return Err(cut_off()),
            _ if self.skipped_bytes > 0 => self.skipped_bytes -= read,
            _ => self.bytes.extend_from_slice(&scratch[..read]),
        }
        self.charge.set(self.bytes.len());
        Ok(read)
    }

    pub(super) fn clear(&mut self) {
        self.bytes = Vec::new();
        self.charge = Charge::new(&self.shared.budget, &self.charge.share);
    }
}
