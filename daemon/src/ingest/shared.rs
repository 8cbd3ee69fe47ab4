//! What the tasks of the ingest thread share.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use inkwal_wal::raw::Entropy;

use super::budget::Budget;
use super::queue::Queue;
use super::socket::ProducerSocket;
use super::window::Traffic;
use crate::journal::ProducerId;
use crate::state::Daemon;

/// The most that one read takes.
pub(super) const CHUNK_BYTES: usize = 128 << 10;

#[derive(Debug)]
pub(super) struct Shared {
    pub(super) daemon: Arc<Daemon>,
    pub(super) budget: Rc<Budget>,
    pub(super) queue: Queue,
    pub(super) traffic: Rc<Traffic>,
    pub(super) entropy: RefCell<Entropy>,
    /// Every read goes through this, so an idle connection holds no buffer.
    pub(super) scratch: RefCell<Vec<u8>>,
    /// Each producer's newest connection.
    pub(super) sockets: RefCell<HashMap<ProducerId, Rc<ProducerSocket>>>,
}

impl Shared {
    pub(super) fn new(daemon: Arc<Daemon>, entropy: Entropy) -> Self {
        Shared {
            daemon,
            budget: Rc::default(),
            queue: Queue::default(),
            traffic: Rc::default(),
            entropy: entropy.into(),
            scratch: vec![0; CHUNK_BYTES].into(),
            sockets: RefCell::default(),
        }
    }
}
