//! Who may make which of these requests, and what carries it out.

use std::sync::Arc;

use inkwal_proto::{Problem, Reason, Status, Vacuumed};

use super::figures::StatusCache;
use super::status;
use crate::access::Grant;
use crate::committer::Committer;
use crate::journal::{self, ConsumerId, Saved};
use crate::net::Peer;
use crate::retention::{self, Bounds};
use crate::state::Daemon;

/// Administers the journal on behalf of one peer.
#[derive(Debug)]
pub(crate) struct Admin<'a> {
    pub(crate) daemon: &'a Arc<Daemon>,
    pub(crate) peer: &'a Peer,
}

impl Admin<'_> {
    pub(crate) async fn status(&self, cache: &Arc<StatusCache>) -> Status {
        status::gather(self.daemon, cache, &self.grant()).await
    }

    pub(crate) async fn checkpoint(&self) -> Result<String, Problem> {
        self.daemon.writable()?.checkpoint().await
    }

    pub(crate) async fn rotate(&self) -> Result<(), Problem> {
        self.as_admin("rotate")?.run(|journal| journal.rotate()).await
    }

    pub(crate) async fn vacuum(&self, bounds: Bounds) -> Result<Vacuumed, Problem> {
        let committer = self.as_admin("vacuum")?;
        retention::vacuum(self.daemon, committer, bounds, self.peer.sender.clone()).await
    }

    /// The id of the peer's consumer of this name, if it may keep one.
    pub(crate) fn consumer(&self, name: String) -> Result<ConsumerId, Problem> {
        let id = ConsumerId::new(self.peer.uid, name)?;
        self.daemon.writable()?;
        // Anyone can connect. A consumer writes to the journal and keeps it from shrinking.
        if self.grant().is_stranger() {
            let message = "only a client that the access rules name may keep a consumer";
            return Err(Problem::new(Reason::Denied, message));
        }
        Ok(id)
    }

    pub(crate) async fn acknowledge(&self, id: ConsumerId, saved: Saved) -> Result<(), Problem> {
        let (committer, sender) = (self.daemon.writable()?, self.peer.sender.clone());
        committer.run(move |journal| journal::acknowledge(journal, &sender, id, saved)).await
    }

    /// Removes a consumer of `owner`, or else of the peer.
    pub(crate) async fn forget(&self, name: String, owner: Option<u32>) -> Result<(), Problem> {
        let id = ConsumerId::new(owner.unwrap_or(self.peer.uid), name)?;
        let committer = match id.uid == self.peer.uid {
            true => self.daemon.writable()?,
            false => self.as_admin("remove another user's consumer")?,
        };
        let sender = self.peer.sender.clone();
        committer.run(move |journal| journal::forget(journal, &sender, id)).await
    }

    fn grant(&self) -> Grant {
        self.peer.grant(&self.daemon.config())
    }

    fn as_admin(&self, action: &str) -> Result<&Committer, Problem> {
        if !self.grant().is_admin() {
            let message = format!("only root and the daemon's user may {action}");
            return Err(Problem::new(Reason::Denied, message));
        }
        self.daemon.writable()
    }
}
