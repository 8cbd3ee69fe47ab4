//! Accepting a connection, settling its version and passing it on.

use std::io::Write;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::wire::{self, Hello, Reply, Role, Welcome};
use inkwal_proto::{Problem, Reason};
use tokio::net::UnixStream;
use tokio::time::{sleep, timeout};

use super::dispatch::Dispatcher;
use crate::ingest::{Arrival, Ingest};
use crate::net::frames::{read_frame, stalled, write_frame};
use crate::net::{ConnectionLimiter, ConnectionPermit, Listener, Peer};
use crate::state::Daemon;

const MAX_HELLO_BYTES: usize = 1024;

/// Never returns. Without an ingest thread, it serves only its parent, and no producer.
pub(super) async fn run(mut listener: Listener, daemon: &Arc<Daemon>, ingest: Option<&Ingest>) {
    let limiter = ConnectionLimiter::new(daemon.usage.clone());
    let dispatcher = Dispatcher::new(daemon.clone());
    loop {
        let Ok(stream) = listener.accept(&daemon.health).await else {
            // Out of file descriptors or memory. The client waits in the backlog meanwhile.
            sleep(Duration::from_millis(50)).await;
            continue;
        };
        // No file mode guards the abstract socket of a read-only daemon.
        let parent = || Some(nix::unistd::getppid().as_raw());
        if ingest.is_none() && !stream.peer_cred().is_ok_and(|peer| peer.pid() == parent()) {
            continue;
        }
        let config = daemon.config();
        let Ok(grant) = Peer::grant_at(stream.as_fd(), &config) else { continue };
        match limiter.take(grant.account(), &config) {
            Ok(permit) => {
                let revoked = permit.lease.revoked();
                let (daemon, dispatcher) = (daemon.clone(), dispatcher.clone());
                let served = greet(stream, permit, daemon, dispatcher, ingest.cloned());
                tokio::spawn(async {
                    tokio::select! {
                        biased;
                        () = served => {}
                        () = revoked => {}
                    }
                });
            }
            // At once, so that those who are turned away hold no descriptor.
            Err(problem) => {
                let mut frame = Vec::new();
                wire::put_frame(&mut frame, &Reply::Failed(problem));
                let _ = stream.into_std().and_then(|mut stream| stream.write(&frame));
            }
        }
        // A flood of connections must leave time for the others, and for the revoked to close.
        tokio::task::yield_now().await;
    }
}

async fn greet(
    mut stream: UnixStream,
    ConnectionPermit { lease, refusal }: ConnectionPermit,
    daemon: Arc<Daemon>,
    dispatcher: Dispatcher,
    ingest: Option<Ingest>,
) {
    let Ok(peer) = Peer::of(stream.as_fd()).map(Arc::new) else { return };
    let config = daemon.config();
    let frame_timeout = config.frame_timeout;
    let memory = (&daemon.large_requests, peer.grant(&config).account());
    let hello = read_frame(&mut stream, MAX_HELLO_BYTES, memory, frame_timeout);
    let hello = timeout(frame_timeout, hello).await;
    let refusal_of_appends = match ingest {
        Some(_) => refusal.clone(),
        None => Some(Problem::new(Reason::Denied, "the journal is open read-only")),
    };
    let hello = match hello.unwrap_or_else(|_| Err(stalled(frame_timeout))) {
        Ok(None) => return,
        Ok(Some(body)) => check_hello(&body, refusal_of_appends),
        Err(problem) => Err(problem),
    };
    let view = daemon.reader.view();
    let (journal, last_seq) = (view.manifest.journal, view.tip.last_seq());
    let version = hello.as_ref().map_or(wire::VERSION, |it| it.max_version.min(wire::VERSION));
    let welcome = Welcome { version, journal, last_seq, limits: config.limits() };
    let role = hello.map(|hello| hello.role);
    let reply = role.clone().map_or_else(Reply::Failed, |_| Reply::Welcome(welcome));
    if !write_frame(&mut stream, &reply, frame_timeout).await {
        return;
    }
    match (role, ingest) {
        // Boxed, so that a connection that never gets this far does not pay for its state.
        (Ok(Role::Query), _) => {
            Box::pin(dispatcher.restricted(refusal).serve(stream, peer, version)).await
        }
        (Ok(Role::Produce { producer, attempt }), Some(ingest)) => {
            if let Ok(socket) = stream.into_std() {
                ingest.adopt(Arrival { socket, peer, producer, attempt, permit: lease });
            }
        }
        _ => {}
    }
}

fn check_hello(body: &[u8], refusal_of_appends: Option<Problem>) -> Result<Hello, Problem> {
    // The versions first: what follows them may be laid out otherwise in one that we do not know.
    let refuse = |reason, message: String| Err(Problem::new(reason, message));
    let Ok((wire::MAGIC, min, max)) = postcard::from_bytes::<([u8; 6], u16, u16)>(body) else {
        return refuse(Reason::Protocol, "malformed frame: the first must be a hello".to_owned());
    };
    if min.max(wire::OLDEST_VERSION) > max.min(wire::VERSION) {
        let ours = format!("{} to {}", wire::OLDEST_VERSION, wire::VERSION);
        let message = format!("the client speaks versions {min} to {max}, and the daemon {ours}");
        return refuse(Reason::Protocol, message);
    }
    let hello: Hello = wire::decode(body)?;
    match (hello.role, refusal_of_appends) {
        (Role::Produce { .. }, Some(refusal)) => Err(refusal),
        _ => Ok(hello),
    }
}
