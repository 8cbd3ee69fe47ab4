//! Answering a query connection.

use std::sync::Arc;

use inkwal_proto::wire::{self, Reply, Request};
use inkwal_proto::{Problem, Reason};
use tokio::net::UnixStream;

use crate::peer::Peer;
use crate::serve::frames::{read_frame, write_frame};
use crate::service::Service;
use crate::status;

pub(crate) async fn serve(mut stream: UnixStream, peer: Arc<Peer>, service: Arc<Service>) {
    loop {
        let patience = service.config().frame_timeout;
        let request = match read_frame(&mut stream, wire::MAX_REQUEST_BYTES, patience).await {
            Ok(Some(body)) => wire::decode(&body),
            Ok(None) => return,
            Err(problem) => Err(problem),
        };
        let is_last = request.is_err();
        let reply = match request {
            Ok(request) => answer(request, &peer, &service).await,
            Err(problem) => Err(problem),
        };
        let reply = reply.unwrap_or_else(Reply::Failed);
        if !write_frame(&mut stream, &reply, patience).await || is_last {
            return;
        }
    }
}

async fn answer(
    request: Request,
    peer: &Peer,
    service: &Arc<Service>,
) -> Result<Reply<'static>, Problem> {
    let is_admin = service.config().access.grant(peer).is_admin();
    match (request, &service.writing) {
        (Request::Status, _) => Ok(Reply::Status(Box::new(status::gather(service).await))),
        (Request::Rotate, Some(writing)) if is_admin => {
            writing.run(|journal| journal.rotate()).await.map(|()| Reply::End)
        }
        _ => Err(Problem::new(Reason::Denied, "this request is not allowed")),
    }
}
