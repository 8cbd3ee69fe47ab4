//! Who may ask what, and what answers it.

use std::sync::Arc;

use inkwal_proto::wire::{self, Reply, Request};
use inkwal_proto::{Cursor, History, JOURNAL_STREAM, Problem, Reason, Seq};
use tokio::net::UnixStream;

use super::connection::{Connection, Halt, denied};
use super::job::{Next, Turn};
use super::listing::Listing;
use super::prove::{self, Prove};
use super::read::Read;
use super::selection::Selection;
use super::{boots, place};
use crate::access::Grant;
use crate::peer::Peer;
use crate::retention::{self, Bounds, ConsumerId, Saved};
use crate::serve::frames::read_frame;
use crate::service::{Service, Writing};
use crate::status;

/// Answers one request after another, until the client leaves or breaks the protocol.
pub(crate) async fn serve(stream: UnixStream, peer: Arc<Peer>, service: Arc<Service>) {
    let mut connection = Connection { stream, peer, service };
    loop {
        let patience = connection.service.config().frame_timeout;
        let frame = read_frame(&mut connection.stream, wire::MAX_REQUEST_BYTES, patience).await;
        let Some(frame) = frame.transpose() else { return };
        let request = frame.and_then(|body| wire::decode(&body));
        let is_last = request.is_err();
        let answered = match request {
            // Boxed, so that an idle connection is small.
            Ok(request) => Box::pin(connection.answer(request)).await,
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

impl Connection {
    /// Returns the answer's last frame, unless a job has sent it.
    async fn answer(&self, request: Request) -> Result<Option<Reply<'static>>, Halt> {
        let (service, uid) = (&self.service, self.peer.uid);
        let select = |query| Selection::new(query, uid, &service.resources);
        let streamed = |()| None;
        match request {
            Request::Status => {
                let status = status::gather(service, &self.grant()).await;
                Ok(Some(Reply::Status(Box::new(status))))
            }
            Request::Read(query) => self.run(Read::new(select(query)?)).await.map(streamed),
            Request::Values { name, query } => {
                let listing = Listing::new(select(query)?, Some(name))?;
                self.run_large(listing).await.map(streamed)
            }
            Request::Names(query) => {
                self.run_large(Listing::new(select(query)?, None)?).await.map(streamed)
            }
            Request::Boots => self.run(boots::list).await.map(streamed),
            Request::History { stream } => self.history(stream).await.map(streamed),
            Request::Acknowledge { consumer, cursor, keep_from } => {
                self.acknowledge(ConsumerId::new(uid, consumer)?, cursor, keep_from).await?;
                Ok(Some(Reply::End))
            }
            Request::Forget { consumer, uid: owner } => {
                let id = ConsumerId::new(owner.unwrap_or(uid), consumer)?;
                let writing = match id.uid == uid {
                    true => self.writing()?,
                    false => self.as_admin("remove another user's consumer")?,
                };
                let sender = self.peer.sender.clone();
                writing.run(move |journal| retention::forget(journal, &sender, id)).await?;
                Ok(Some(Reply::End))
            }
            Request::Rotate => {
                self.as_admin("rotate")?.run(|journal| journal.rotate()).await?;
                Ok(Some(Reply::End))
            }
            Request::Vacuum { max_bytes, max_age_us, before, force } => {
                let bounds = Bounds { max_bytes, max_age_us, before, force, is_automatic: false };
                let (writing, sender) = (self.as_admin("vacuum")?, self.peer.sender.clone());
                let done = retention::vacuum(service, writing, bounds, sender).await?;
                Ok(Some(Reply::Vacuumed(done)))
            }
            Request::Checkpoint => Ok(Some(Reply::Checkpoint(self.checkpoint().await?))),
            Request::Prove { query, checkpoint } => {
                if query.follow || query.reverse {
                    let message = "a proof can neither follow nor go in reverse";
                    return Err(Problem::new(Reason::Invalid, message).into());
                }
                let demanded = query.max_seq.filter(|_| checkpoint.is_some());
                let selection = select(query)?;
                let checkpoint = match checkpoint {
                    Some(given) => given,
                    None => self.checkpoint().await?,
                };
                self.run_large(Prove::new(selection, checkpoint, demanded)?).await.map(streamed)
            }
        }
    }

    fn grant(&self) -> Grant {
        self.service.config().access.grant(&self.peer)
    }

    fn writing(&self) -> Result<&Writing, Halt> {
        self.service.writing.as_ref().ok_or_else(|| denied("the journal is open read-only"))
    }

    fn as_admin(&self, action: &str) -> Result<&Writing, Halt> {
        match self.grant().is_admin() {
            true => self.writing(),
            false => Err(denied(&format!("only root and the daemon's user may {action}"))),
        }
    }

    async fn checkpoint(&self) -> Result<String, Halt> {
        Ok(prove::checkpoint(self.writing()?.upkeep.clone()).await?)
    }

    async fn history(&self, mut stream: String) -> Result<(), Halt> {
        let own_only = match &stream[..] {
            "" => !self.grant().reads_all_but(JOURNAL_STREAM.as_bytes()),
            name => !self.grant().reads_whole(name.as_bytes()),
        };
        let charge = self.service.resources.charge_filter(stream.len())?;
        self.run(move |turn: &Turn<'_>, out: &mut Vec<u8>| {
            let _held = &charge;
            let streams =
                Vec::from_iter(Some(std::mem::take(&mut stream)).filter(|s| !s.is_empty()));
            let mut history = History::default();
            history.dropped_through = place::dropped_through(turn, &streams)?;
            (history.lost, history.own_only) = (turn.view.gaps().collect(), own_only);
            wire::put_frame(out, &Reply::History(history));
            Ok(Next::Done)
        })
        .await
    }

    async fn acknowledge(
        &self,
        id: ConsumerId,
        cursor: Cursor,
        keep_from: Option<Seq>,
    ) -> Result<(), Halt> {
        let writing = self.writing()?;
        // Anyone can connect. A consumer writes to the journal and keeps it from shrinking.
        if self.grant().is_stranger() {
            return Err(denied("only a client that the access rules name may keep a consumer"));
        }
        let check = move |turn: &Turn<'_>, _: &mut Vec<u8>| {
            place::check_cursor(turn, cursor).map(|()| Next::Done)
        };
        self.run(check).await?;
        let (saved, sender) = (Saved { seq: cursor.seq(), keep_from }, self.peer.sender.clone());
        Ok(writing.run(move |journal| retention::acknowledge(journal, &sender, id, saved)).await?)
    }
}
