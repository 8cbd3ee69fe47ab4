//! Who may make which of these requests, and what carries it out.

use std::sync::Arc;

use inkwal_proto::{Problem, Reason, Status, Vacuumed};
use inkwal_wal::Error;

use super::figures::StatusCache;
use super::status;
use crate::access::Grant;
use crate::committer::Committer;
use crate::journal::{self, ConsumerId, Journal, Requester, Saved};
use crate::net::Peer;
use crate::os::with_present_hostname;
use crate::retention::{self, Bounds, HistoryCache};
use crate::shares::{Account, Meter, REQUEST_COST};
use crate::state::Daemon;

/// Administers the journal on behalf of one peer.
#[derive(Debug)]
pub(crate) struct Admin<'a> {
    pub(crate) daemon: &'a Arc<Daemon>,
    pub(crate) peer: &'a Peer,
}

impl Admin<'_> {
    pub(crate) async fn status(&self, cache: &Arc<StatusCache>) -> Result<Status, Problem> {
        self.pace().await?;
        Ok(status::gather(self.daemon, cache, &self.grant()).await)
    }

    pub(crate) async fn checkpoint(&self) -> Result<String, Problem> {
        self.pace().await?;
        self.daemon.writable()?.checkpoint().await
    }

    pub(crate) async fn rotate(&self) -> Result<(), Problem> {
        self.as_admin("rotate")?.run(|journal| journal.rotate()).await
    }

    pub(crate) async fn vacuum(&self, bounds: Bounds) -> Result<Vacuumed, Problem> {
        let committer = self.as_admin("vacuum")?;
        let sender = with_present_hostname(&self.peer.sender);
        retention::vacuum(self.daemon, committer, bounds, sender, &HistoryCache::default()).await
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
        let account = self.grant().account();
        let bytes = (id.name.len() + self.peer.sender.size_bytes()) as u64;
        let time =
            self.daemon.config().quotas.of_user(account).and_then(|it| it.time_for(1, bytes));
        if let Some(time) = time {
            self.daemon.throttle.wait(account, &[(Meter::User(account), time)]).await?;
        }
        self.change(move |journal, by| journal::acknowledge(journal, by, id, saved)).await
    }

    /// Removes a consumer of `owner`, or else of the peer.
    pub(crate) async fn forget(&self, name: String, owner: Option<u32>) -> Result<(), Problem> {
        let id = ConsumerId::new(owner.unwrap_or(self.peer.uid), name)?;
        if id.uid != self.peer.uid {
            self.as_admin("remove another user's consumer")?;
        }
        self.pace().await?;
        self.change(move |journal, by| journal::forget(journal, by, id)).await
    }

    /// Gives a new source of the peer its first position.
    pub(crate) async fn begin_source(&self, name: String, position: String) -> Result<(), Problem> {
        if !self.grant().may_append_somewhere() {
            let message = "the access rules do not let this user append to any stream";
            return Err(Problem::new(Reason::Denied, message));
        }
        self.pace().await?;
        let uid = self.peer.uid;
        self.change(move |journal, by| journal::begin_source(journal, by, uid, name, position))
            .await
    }

    /// Removes a source of `owner`, or else of the peer.
    pub(crate) async fn forget_source(
        &self,
        name: String,
        owner: Option<u32>,
    ) -> Result<(), Problem> {
        let uid = owner.unwrap_or(self.peer.uid);
        if uid != self.peer.uid {
            self.as_admin("remove another user's source")?;
        }
        self.pace().await?;
        self.change(move |journal, by| journal::forget_source(journal, by, uid, &name)).await
    }

    /// Changes a consumer on the commit path, in this user's turn.
    async fn change(
        &self,
        work: impl FnOnce(&mut Journal, &Requester) -> Result<(), Error> + Send + 'static,
    ) -> Result<(), Problem> {
        let (committer, account) = (self.daemon.writable()?, Account::User(self.peer.uid));
        let _turn = committer.turns.take(account).await;
        let config = self.daemon.config();
        let has_quota = |stream: &[u8]| config.quotas.of_stream(stream).is_some();
        let guarded_size = config.max_size.filter(|_| !self.grant().may_append_beyond(has_quota));
        let sender = with_present_hostname(&self.peer.sender);
        let requester = Requester { account, sender, guarded_size };
        let changed = committer.run(move |journal| {
            journal.policy = config.policy();
            work(journal, &requester)
        });
        changed.await
    }

    /// Slows down requests that anyone may make, and that cost the daemon more than the client.
    async fn pace(&self) -> Result<(), Problem> {
        let grant = self.grant();
        if grant.is_admin() {
            return Ok(());
        }
        let costs = [(Meter::Requests(grant.account()), REQUEST_COST)];
        self.daemon.throttle.wait(grant.account(), &costs).await
    }

    fn grant(&self) -> Grant {
        self.peer.grant(&self.daemon.config())
    }

    pub(crate) fn as_admin(&self, action: &str) -> Result<&Committer, Problem> {
        if !self.grant().is_admin() {
            let message = format!("only root and the daemon's user may {action}");
            return Err(Problem::new(Reason::Denied, message));
        }
        self.daemon.writable()
    }
}
