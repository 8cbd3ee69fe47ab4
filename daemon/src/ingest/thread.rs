//! The ingest thread's life: it adopts producers' connections, and drains them at the stop.

use std::io;
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::sync::Arc;

use inkwal_wal::raw::Entropy;
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::TaskTracker;

use super::connection::ProducerConnection;
use super::scheduler;
use super::shared::Shared;
use super::socket::ProducerSocket;
use crate::committer::Committer;
use crate::journal::{ProducerId, Submitter};
use crate::net::Peer;
use crate::shares::Lease;
use crate::state::Daemon;

/// A producer's connection that has been welcomed.
#[derive(Debug)]
pub(crate) struct Arrival {
    pub(crate) socket: UnixStream,
    pub(crate) peer: Arc<Peer>,
    pub(crate) producer: [u8; 16],
    pub(crate) attempt: u64,
    pub(crate) permit: Lease,
}

#[derive(Debug)]
enum Message {
    Adopt(Arrival),
    Ping(oneshot::Sender<()>),
}

/// The main thread's handle on the ingest thread. The limits on connections bound what can queue up here.
#[derive(Debug, Clone)]
pub(crate) struct Ingest(mpsc::UnboundedSender<Message>);

impl Ingest {
    /// Starts the thread. It ends once the daemon is stopping and all that it took is answered.
    pub(crate) fn spawn(daemon: Arc<Daemon>, entropy: Entropy) -> io::Result<Self> {
        let (sender, messages) = mpsc::unbounded_channel();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(1)
            .thread_name("commit")
            .build()?;
        std::thread::Builder::new().name("ingest".to_owned()).spawn(move || {
            let shared = Rc::new(Shared::new(daemon, entropy));
            tokio::task::LocalSet::new().block_on(&runtime, run(shared, messages));
        })?;
        Ok(Ingest(sender))
    }

    /// At a stop the connection is just closed, and the client sends again to the next daemon.
    pub(crate) fn adopt(&self, arrival: Arrival) {
        let _ = self.0.send(Message::Adopt(arrival));
    }

    /// Returns once the thread has shown that it runs and that the commit path is free.
    pub(crate) async fn ping(&self) {
        let (answer, answered) = oneshot::channel();
        let _ = self.0.send(Message::Ping(answer));
        let _ = answered.await;
    }

    /// Returns once the thread has drained its connections.
    pub(crate) async fn finished(&self) {
        self.0.closed().await;
    }
}

async fn run(shared: Rc<Shared>, mut messages: mpsc::UnboundedReceiver<Message>) {
    let Some(Committer { journal, .. }) = &shared.daemon.committer else { return };
    let own = shared.clone();
    tokio::task::spawn_local(async move {
        if let Some(committer) = &own.daemon.committer {
            scheduler::run(&own.queue, &own.daemon, committer).await;
        }
    });
    let own = shared.clone();
    tokio::task::spawn_local(async move {
        let mut asked = own.daemon.usage_wanted.subscribe();
        while asked.changed().await.is_ok() {
            own.publish_usage();
        }
    });
    let connections = TaskTracker::new();
    while let Some(Some(message)) =
        shared.daemon.stopping.run_until_cancelled(messages.recv()).await
    {
        match message {
            Message::Adopt(arrival) => adopt(&shared, &connections, arrival),
            Message::Ping(answer) => {
                let journal = journal.clone();
                tokio::task::spawn_local(async move {
                    drop(journal.lock().await);
                    let _ = answer.send(());
                });
            }
        }
    }
    shared.sockets.borrow().values().for_each(|socket| socket.close());
    connections.close();
    connections.wait().await;
}

fn adopt(shared: &Rc<Shared>, connections: &TaskTracker, arrival: Arrival) {
    let Arrival { socket: stream, peer, producer, attempt, permit } = arrival;
    let producer = ProducerId { uid: peer.uid, id: producer };
    let mut sockets = shared.sockets.borrow_mut();
    if sockets.get(&producer).is_some_and(|newest| newest.attempt > attempt) {
        return;
    }
    let Ok(socket) = ProducerSocket::new(stream, attempt).map(Rc::new) else { return };
    // Requests that were already taken from the older connection are ahead of their resends in the
    // queue. No further one may be taken, or it could be stored after its resend was refused.
    if let Some(older) = sockets.insert(producer, socket.clone()) {
        older.close();
    }
    let source = Submitter::new(producer, peer.sender.clone());
    let connection = ProducerConnection::new(shared.clone(), socket.clone(), peer, source);
    let shared = shared.clone();
    connections.spawn_local(async move {
        let mut served = Box::pin(connection.run());
        tokio::select! {
            biased;
            () = &mut served => {}
            () = permit.revoked() => {
                socket.hang_up();
                served.await;
            }
        }
        let mut sockets = shared.sockets.borrow_mut();
        if sockets.get(&producer).is_some_and(|newest| Rc::ptr_eq(newest, &socket)) {
            sockets.remove(&producer);
        }
        shared.release_share(producer.account());
        drop(permit);
    });
}
