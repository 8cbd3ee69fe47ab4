//! Takes one producer's requests, no faster than they can be answered.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use inkwal_proto::wire::Reply;
use inkwal_proto::{Problem, Reason};
use tokio::time::sleep;

use super::budget::Charge;
use super::input::Input;
use super::queue::Queued;
use super::share::Share;
use super::shared::{CHUNK_BYTES, Shared};
use super::socket::ProducerSocket;
use super::window::{self, Load, Pace};
use crate::config::Config;
use crate::journal::{AttachmentReader, Gate, Submission, Submitter};
use crate::net::Peer;
use crate::os::with_present_hostname;

pub(super) struct ProducerConnection {
    shared: Rc<Shared>,
    socket: Rc<ProducerSocket>,
    peer: Arc<Peer>,
    share: Rc<Share>,
    source: Arc<Submitter>,
    /// The number of changes of the host's name that `source` has caught up with.
    renames_seen: Option<u64>,
    config: Arc<Config>,
    gate: Gate,
    pace: Pace,
    input: Input,
}

impl ProducerConnection {
    pub(super) fn new(
        shared: Rc<Shared>,
        socket: Rc<ProducerSocket>,
        peer: Arc<Peer>,
        source: Arc<Submitter>,
    ) -> Self {
        let config = shared.daemon.config();
        let share = shared.share_of(source.producer.account());
        let charge = Charge::new(&shared.budget, &share);
        ProducerConnection {
            gate: gate(&shared, &config, &peer),
            pace: Pace::new(shared.traffic.clone(), share.account),
            input: Input::new(shared.clone(), socket.clone(), charge),
            renames_seen: None,
            shared,
            socket,
            peer,
            share,
            source,
            config,
        }
    }

    /// Serves the connection until it ends, and then answers every request that was taken from it.
    pub(super) async fn run(mut self) {
        let ended = self.take_requests().await;
        self.input.clear();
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
            let is_wide = self.input.charge.has_room() && self.config.group_commit;
            let window = if is_wide { self.pace.window(Instant::now()) } else { window::SMALL };
            match window.room_beside(self.socket.unanswered.get()) {
                0 => self.await_answers().await,
                most if self.input.has_frame(&self.gate) => self.advance(most).await?,
                most if self.input.wait(self.config.frame_timeout).await? => {
                    self.advance(most).await?
                }
                _ => {}
            }
        }
    }

    async fn await_answers(&self) {
        self.socket.wants_answers.set(true);
        self.socket.changed.notified().await;
        self.socket.wants_answers.set(false);
    }

    /// Reads once if there is no whole frame yet, and then submits up to `most` requests.
    async fn advance(&mut self, mut most: usize) -> Result<(), Problem> {
        let (share, mut turn) = (self.share.clone(), None);
        if self.shared.has_several_users() {
            let (taken, room) = share.take_turn(|| self.pace.user_window(Instant::now())).await;
            (turn, most) = (Some(taken), most.min(room));
        }
        self.follow_settings();
        if !self.input.has_frame(&self.gate) {
            let wanted = self.input.room_bytes(&self.gate);
            if wanted == 0 {
                drop(turn);
                return self.input.make_room(&self.gate).await;
            }
            if self.input.read(wanted)? == CHUNK_BYTES {
                // More is waiting on this socket, so the other connections get a turn first.
                tokio::task::yield_now().await;
            }
        }
        let Some(mut submission) = self.take(most)? else { return Ok(()) };
        let charge = self.input.charge.split(submission.memory_bytes(), self.input.bytes.len());
        if !submission.costs.is_empty() {
            drop(turn);
            self.throttle(&mut submission).await;
        }
        // A newer connection of the producer may have taken over during any wait above. Its
        // resends may already have been refused, so these requests must never be stored.
        if !self.socket.is_closing() {
            self.submit(submission, charge);
        }
        Ok(())
    }

    fn follow_settings(&mut self) {
        if !Arc::ptr_eq(&self.shared.daemon.settings.borrow(), &self.config) {
            self.config = self.shared.daemon.config();
            self.gate = gate(&self.shared, &self.config, &self.peer);
        }
    }

    /// Checks and hashes the whole frames that have arrived.
    fn take(&mut self, most: usize) -> Result<Option<Submission>, Problem> {
        if !self.input.has_frame(&self.gate) {
            return Ok(None);
        }
        let renames = Some(self.shared.hostname.borrow_mut().changes(Instant::now()));
        if std::mem::replace(&mut self.renames_seen, renames) != renames {
            self.source = self.source.with_sender(with_present_hostname(&self.source.sender));
        }
        self.input.stalled = Duration::ZERO;
        let entropy = &mut self.shared.entropy.borrow_mut();
        Submission::take(&mut self.input.bytes, most, &self.source, &self.gate, entropy)
    }

    /// Waits for the rates that the submission's last request is under, or marks it as refused.
    async fn throttle(&self, submission: &mut Submission) {
        let costs = std::mem::take(&mut submission.costs);
        let waited = tokio::select! {
            biased;
            waited = self.shared.daemon.throttle.wait(submission.account(), &costs) => waited,
            () = self.socket.closed() => return,
        };
        match waited {
            // The scheduler settles them once the outcome is known.
            Ok(()) => submission.costs = costs,
            Err(problem) => submission.refuse_last(problem),
        }
    }

    fn submit(&mut self, submission: Submission, charge: Charge) {
        let load = Load::of(&submission);
        self.socket.unanswered.update(|unanswered| unanswered.plus(load));
        self.share.took(load);
        if self.gate.grant.may_append_somewhere() {
            self.pace.took(self.socket.unanswered.get(), Instant::now());
        }
        let queued = Queued { socket: self.socket.clone(), charge };
        self.shared.queue.push(submission, queued, self.config.group_commit);
    }

    /// Waits until the client has taken its replies. That is rare enough to poll for.
    async fn flush(&self) -> Result<(), Problem> {
        let (mut waited, mut pause) = (Duration::ZERO, Duration::from_millis(1));
        let mut charge = None;
        while let left_bytes @ 1.. = self.socket.flush() {
            if waited >= self.config.frame_timeout || self.shared.daemon.stopping.is_cancelled() {
                return Err(Problem::new(Reason::Timeout, "replies went unread for frame_timeout"));
            }
            self.input.give_way(waited)?;
            let new_charge = || Charge::new(&self.shared.budget, &self.share);
            charge.get_or_insert_with(new_charge).set(left_bytes);
            sleep(pause).await;
            waited += pause;
            pause = Duration::from_millis(200).min(2 * pause);
        }
        Ok(())
    }
}

fn gate(shared: &Shared, config: &Config, peer: &Peer) -> Gate {
    let (limits, quotas) = (config.limits(), config.quotas.clone());
    let grant = peer.grant(config);
    let attachments = AttachmentReader::new(grant.may_relay().then(|| config.access.clone()));
    let gate = Gate { limits, grant, quotas, attachments };
    shared.budget.resize(config.request_memory as usize, gate.max_frame_bytes());
    gate
}
