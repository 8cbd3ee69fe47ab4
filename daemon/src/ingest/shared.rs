//! What the tasks of the ingest thread share.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use inkwal_wal::raw::Entropy;

use super::budget::Budget;
use super::queue::Queue;
use super::share::Share;
use super::socket::ProducerSocket;
use super::window::Traffic;
use crate::journal::ProducerId;
use crate::os::HostnameWatch;
use crate::shares::{Account, Resource};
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
    /// One for each user who has a connection.
    shares: RefCell<HashMap<Account, Rc<Share>>>,
    pub(super) hostname: RefCell<HostnameWatch>,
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
            shares: RefCell::default(),
            hostname: RefCell::default(),
        }
    }

    pub(super) fn share_of(&self, account: Account) -> Rc<Share> {
        let mut shares = self.shares.borrow_mut();
        shares.entry(account).or_insert_with(|| Rc::new(Share::new(account))).clone()
    }

    /// Forgets a user's share if its last connection has ended.
    pub(super) fn release_share(&self, account: Account) {
        let mut shares = self.shares.borrow_mut();
        if shares.get(&account).is_some_and(|share| Rc::strong_count(share) == 1) {
            shares.remove(&account);
        }
    }

    pub(super) fn has_several_users(&self) -> bool {
        self.shares.borrow().len() > 1
    }

    /// Records how much memory each user's requests take now, for the status.
    pub(super) fn publish_usage(&self) {
        let shares = self.shares.borrow();
        let used = shares.values().map(|share| (share.account, share.memory_bytes.get() as u64));
        self.daemon.usage.replace(Resource::REQUEST_MEMORY, used);
    }
}
