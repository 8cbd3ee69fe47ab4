//! Passes each request on a query connection to the part that answers it.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::wire::{self, Reply, Request};
use inkwal_proto::{Problem, Reason};
use tokio::net::UnixStream;
use tokio::time::timeout;

use crate::admin::{Admin, StatusCache};
use crate::journal::Saved;
use crate::maintenance::{compact_step, erase, erasure_progress};
use crate::net::Peer;
use crate::net::frames::read_frame;
use crate::query::{Halt, Listed, QueryConnection, Resources};
use crate::retention::Bounds;
use crate::state::Daemon;

#[derive(Debug, Clone)]
pub(crate) struct Dispatcher {
    daemon: Arc<Daemon>,
    resources: Arc<Resources>,
    status_cache: Arc<StatusCache>,
    /// Set on a spare connection, which may make one request that reads no events.
    refusal: Option<Problem>,
}

impl Dispatcher {
    pub(crate) fn new(daemon: Arc<Daemon>) -> Self {
        let resources = Arc::new(Resources::new(&daemon.usage));
        Dispatcher { daemon, resources, status_cache: Arc::default(), refusal: None }
    }

    /// With a refusal, it serves a spare connection.
    pub(crate) fn restricted(self, refusal: Option<Problem>) -> Self {
        Dispatcher { refusal, ..self }
    }

    /// Answers one request after another, until the client leaves or breaks the protocol.
    pub(crate) async fn serve(&self, stream: UnixStream, peer: Arc<Peer>, version: u16) {
        let (daemon, resources) = (self.daemon.clone(), self.resources.clone());
        let mut connection = QueryConnection { stream, version, peer, daemon, resources };
        loop {
            let frame_timeout = self.daemon.config().frame_timeout;
            let account = connection.peer.grant(&self.daemon.config()).account();
            let (stream, memory) = (&mut connection.stream, (&self.daemon.large_requests, account));
            let frame = read_frame(stream, wire::MAX_REQUEST_BYTES, memory, frame_timeout);
            let frame = match self.refusal {
                Some(_) => timeout(frame_timeout, frame).await.unwrap_or(Ok(None)),
                None => frame.await,
            };
            let Some(frame) = frame.transpose() else { return };
            let request = frame.and_then(|body| wire::decode(&body));
            let is_last = self.refusal.is_some()
                || request.as_ref().is_err_and(|why| why.reason() != Reason::Unsupported);
            let answered = match request {
                // Boxed, so that an idle connection is small.
                Ok(request) => Box::pin(self.answer(&connection, request)).await,
                Err(problem) => Err(problem.into()),
            };
            let last_frame = match answered {
                Ok(reply) => reply,
                Err(Halt::Failed(problem)) => Some(Reply::Failed(problem)),
                Err(Halt::Closed) => return,
            };
            if let Some(reply) = last_frame
                && (connection.send(&reply).await.is_err() || is_last)
            {
                return;
            }
        }
    }

    /// Returns the answer's last frame, unless a job has sent it.
    async fn answer(
        &self,
        connection: &QueryConnection,
        request: Request,
    ) -> Result<Option<Reply<'static>>, Halt> {
        let admin = Admin { daemon: &self.daemon, peer: &connection.peer };
        let administers = matches!(
            request,
            Request::Status
                | Request::Checkpoint
                | Request::Forget { .. }
                | Request::Rotate
                | Request::Vacuum { .. }
        );
        if let Some(refusal) = self.refusal.clone().filter(|_| !administers) {
            return Err(refusal.into());
        }
        let streamed = |()| None;
        let ended = |()| Some(Reply::End);
        Ok(match request {
            Request::Read(query) => connection.read(query).await.map(streamed)?,
            Request::Values { name, query } => {
                connection.list(query, Listed::Values(name)).await.map(streamed)?
            }
            Request::Names(query) => connection.list(query, Listed::Names).await.map(streamed)?,
            Request::NestedNames(query) => {
                connection.list(query, Listed::NestedNames).await.map(streamed)?
            }
            Request::Stats { query, grouping } => {
                connection.stats(query, grouping).await.map(streamed)?
            }
            Request::Boots => connection.boots().await.map(streamed)?,
            Request::History { stream } => connection.history(stream).await.map(streamed)?,
            Request::Prove { query, checkpoint } => {
                connection.prove(query, checkpoint).await.map(streamed)?
            }
            Request::ProveConsistency { old, checkpoint } => {
                connection.prove_consistency(old, checkpoint).await.map(streamed)?
            }
            Request::Status => {
                Some(Reply::Status(Box::new(admin.status(&self.status_cache).await?)))
            }
            Request::Checkpoint => Some(Reply::Checkpoint(admin.checkpoint().await?)),
            Request::Acknowledge { consumer, cursor, keep_from } => {
                let id = admin.consumer(consumer)?;
                connection.check_cursor(cursor).await?;
                admin.acknowledge(id, Saved { seq: cursor.seq(), keep_from }).await.map(ended)?
            }
            Request::Forget { consumer, uid } => admin.forget(consumer, uid).await.map(ended)?,
            Request::BeginSource { source, position } => {
                admin.begin_source(source, position).await.map(ended)?
            }
            Request::ForgetSource { source, uid } => {
                admin.forget_source(source, uid).await.map(ended)?
            }
            Request::Rotate => admin.rotate().await.map(ended)?,
            Request::Compact { before } => {
                admin.as_admin("compact")?;
                let step = compact_step(&self.daemon, before);
                Some(Reply::Compacted(with_progress(connection, step, || Reply::Progress).await??))
            }
            Request::Erase(request) => {
                connection.check_cursor(request.last).await?;
                let work = erase(&self.daemon, &connection.peer, request);
                let progress = erasure_progress(&self.daemon);
                Some(Reply::Erased(with_progress(connection, work, progress).await??))
            }
            Request::Vacuum { max_bytes, max_age_us, before, force } => {
                let bounds = Bounds { max_bytes, max_age_us, before, force, is_automatic: false };
                Some(Reply::Vacuumed(admin.vacuum(bounds).await?))
            }
        })
    }
}

/// Waits for long work, and meanwhile tells the client that the daemon is still at it.
async fn with_progress<T>(
    connection: &QueryConnection,
    work: impl Future<Output = T>,
    mut progress: impl FnMut() -> Reply<'static>,
) -> Result<T, Halt> {
    const INTERVAL: Duration = Duration::from_millis(100);
    let mut work = pin!(work);
    loop {
        match tokio::time::timeout(INTERVAL, &mut work).await {
            Ok(done) => return Ok(done),
            Err(_) => connection.send(&progress()).await?,
        }
    }
}
