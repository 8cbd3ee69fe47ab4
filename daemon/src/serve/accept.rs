//! Accepting a connection, settling its version and passing it on.

use std::io::Write;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::wire::{self, Hello, Reply, Role, Welcome};
use inkwal_proto::{Problem, Reason};
use tokio::net::{UnixListener, UnixStream};
use tokio::time::{sleep, timeout};

use super::frames::{read_frame, stalled, write_frame};
use super::seats::{Seat, Seats};
use crate::intake::{Arrival, Intake};
use crate::peer::Peer;
use crate::query;
use crate::service::Service;

const MAX_HELLO_BYTES: usize = 1024;

/// Never returns. Without an intake, producers are turned away.
pub(super) async fn run(listener: UnixListener, service: &Arc<Service>, intake: Option<&Intake>) {
    let seats = Seats::new(service.clone());
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of file descriptors or memory. The client waits in the backlog meanwhile.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        let Ok(credentials) = stream.peer_cred() else { continue };
        match seats.take(credentials.uid()) {
            Ok(seat) => drop(tokio::spawn(greet(stream, seat, service.clone(), intake.cloned()))),
            // At once, so that those who are turned away hold no descriptor.
            Err(problem) => {
                let mut frame = Vec::new();
                wire::put_frame(&mut frame, &Reply::Failed(problem));
                let _ = stream.into_std().and_then(|mut stream| stream.write(&frame));
            }
        }
    }
}

async fn greet(mut stream: UnixStream, seat: Seat, service: Arc<Service>, intake: Option<Intake>) {
    let Ok(peer) = Peer::of(stream.as_fd()).map(Arc::new) else { return };
    let config = service.config();
    let patience = config.frame_timeout;
    let hello = timeout(patience, read_frame(&mut stream, MAX_HELLO_BYTES, patience)).await;
    let role = match hello.unwrap_or_else(|_| Err(stalled(patience))) {
        Ok(None) => return,
        Ok(Some(body)) => role(&body, intake.is_some()),
        Err(problem) => Err(problem),
    };
    let view = service.reader.view();
    let (journal, last_seq) = (view.manifest.journal, view.tip.last_seq());
    let welcome = Welcome { version: wire::VERSION, journal, last_seq, limits: config.limits() };
    let reply = role.clone().map_or_else(Reply::Failed, |_| Reply::Welcome(welcome));
    if !write_frame(&mut stream, &reply, patience).await {
        return;
    }
    match (role, intake) {
        // Boxed, so that a connection that never gets this far does not pay for its state.
        (Ok(Role::Query), _) => Box::pin(query::serve(stream, peer, service)).await,
        (Ok(Role::Produce { producer, attempt }), Some(intake)) => {
            if let Ok(socket) = stream.into_std() {
                intake.adopt(Arrival { socket, peer, producer, attempt, seat });
            }
        }
        _ => {}
    }
}

fn role(body: &[u8], takes_appends: bool) -> Result<Role, Problem> {
    // The versions first: what follows them may be laid out otherwise in one that we do not know.
    let refuse = |reason, message: String| Err(Problem::new(reason, message));
    let Ok((wire::MAGIC, min, max)) = postcard::from_bytes::<([u8; 6], u16, u16)>(body) else {
        return refuse(Reason::Protocol, "malformed frame: the first must be a hello".to_owned());
    };
    if !(min..=max).contains(&wire::VERSION) {
        let ours = wire::VERSION;
        let message = format!("the client speaks versions {min} to {max}, and the daemon {ours}");
        return refuse(Reason::Protocol, message);
    }
    match wire::decode::<Hello>(body)?.role {
        Role::Produce { .. } if !takes_appends => {
            refuse(Reason::Denied, "the journal is open read-only".to_owned())
        }
        role => Ok(role),
    }
}
