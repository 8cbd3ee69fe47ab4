//! The intake thread's life: it adopts producers' connections, and drains them at the stop.

use std::cell::RefCell;
use std::collections::HashMap;
use std::io;
use std::os::unix::net::UnixStream;
use std::rc::Rc;
use std::sync::Arc;

use inkwal_wal::raw::Entropy;
use tokio::sync::{mpsc, oneshot};
use tokio_util::task::TaskTracker;

use super::budget::Budget;
use super::committer;
use super::connection::{CHUNK_BYTES, Connection};
use super::link::Link;
use super::queue::Queue;
use super::window::Traffic;
use crate::commit::{ProducerId, Source};
use crate::peer::Peer;
use crate::serve::Seat;
use crate::service::{Service, Writing};

/// A producer's connection that has been welcomed.
#[derive(Debug)]
pub(crate) struct Arrival {
    pub(crate) socket: UnixStream,
    pub(crate) peer: Arc<Peer>,
    pub(crate) producer: [u8; 16],
    pub(crate) attempt: u64,
    pub(crate) seat: Seat,
}

#[derive(Debug)]
enum Message {
    Adopt(Arrival),
    Ping(oneshot::Sender<()>),
}

/// The front thread's handle on the intake thread. The seats bound what can queue up here.
#[derive(Debug, Clone)]
pub(crate) struct Intake(mpsc::UnboundedSender<Message>);

impl Intake {
    /// Starts the thread. It ends once the service is stopping and all that it took is answered.
    pub(crate) fn spawn(service: Arc<Service>, entropy: Entropy) -> io::Result<Self> {
        let (sender, messages) = mpsc::unbounded_channel();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(1)
            .thread_name("commit")
            .build()?;
        std::thread::Builder::new().name("intake".to_owned()).spawn(move || {
            let shared = Rc::new(Shared {
                service,
                budget: Rc::default(),
                queue: Queue::default(),
                traffic: Rc::default(),
                entropy: entropy.into(),
                scratch: vec![0; CHUNK_BYTES].into(),
                links: RefCell::default(),
            });
            tokio::task::LocalSet::new().block_on(&runtime, run(shared, messages));
        })?;
        Ok(Intake(sender))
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

/// What the thread's tasks share.
#[derive(Debug)]
pub(super) struct Shared {
    pub(super) service: Arc<Service>,
    pub(super) budget: Rc<Budget>,
    pub(super) queue: Queue,
    pub(super) traffic: Rc<Traffic>,
    pub(super) entropy: RefCell<Entropy>,
    /// Every read goes through this, so an idle connection holds no buffer.
    pub(super) scratch: RefCell<Vec<u8>>,
    /// Each producer's newest connection.
    links: RefCell<HashMap<ProducerId, Rc<Link>>>,
}

async fn run(shared: Rc<Shared>, mut messages: mpsc::UnboundedReceiver<Message>) {
    let Some(Writing { journal, .. }) = &shared.service.writing else { return };
    let own = shared.clone();
    tokio::task::spawn_local(async move {
        if let Some(writing) = &own.service.writing {
            committer::run(&own.queue, &own.service, writing).await;
        }
    });
    let connections = TaskTracker::new();
    while let Some(Some(message)) =
        shared.service.stopping.run_until_cancelled(messages.recv()).await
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
    shared.links.borrow().values().for_each(|link| link.close());
    connections.close();
    connections.wait().await;
}

fn adopt(shared: &Rc<Shared>, connections: &TaskTracker, arrival: Arrival) {
    let Arrival { socket, peer, producer, attempt, seat } = arrival;
    let producer = ProducerId { uid: peer.uid, id: producer };
    let mut links = shared.links.borrow_mut();
    if links.get(&producer).is_some_and(|newest| newest.attempt > attempt) {
        return;
    }
    let Ok(link) = Link::new(socket, attempt).map(Rc::new) else { return };
    // What was taken from the older connection is ahead of its resend in the queue. The rest must
    // never be taken, or it could be stored after its resend was refused.
    if let Some(older) = links.insert(producer, link.clone()) {
        older.close();
    }
    let source = Source::new(producer, peer.sender.clone());
    let connection = Connection::new(shared.clone(), link.clone(), peer, source);
    let shared = shared.clone();
    connections.spawn_local(async move {
        connection.run().await;
        let mut links = shared.links.borrow_mut();
        if links.get(&producer).is_some_and(|newest| Rc::ptr_eq(newest, &link)) {
            links.remove(&producer);
        }
        drop(seat);
    });
}
