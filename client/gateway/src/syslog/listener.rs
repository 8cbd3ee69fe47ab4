//! One task reads datagrams into a bounded queue, and one empties it.

use std::io;
use std::net::Shutdown;
use std::sync::Arc;

use bytes::Bytes;
use tokio::io::Interest;
use tokio::net::UnixDatagram;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};

use super::backlog::Backlogs;
use crate::gateway::Gateway;
use crate::metrics::Counters;
use crate::parse;
use crate::relay::{MAX_MESSAGES, MESSAGE_OVERHEAD_BYTES, Message, Relay};
use crate::sender::Senders;
use crate::socket::{Listening, receive};

const QUEUE_BYTES: usize = 2 << 20;
/// Linux takes no datagram this large. Only the pages that one touches take memory.
const BUFFER_BYTES: usize = 16 << 20;

type Queued = (Message, OwnedSemaphorePermit);

pub(crate) fn start(gateway: &Arc<Gateway>, listening: Listening, stream: &str) -> io::Result<()> {
    let counters = gateway.metrics.add("syslog", &listening.address);
    let mut relay = Relay::new(gateway, stream, parse::syslog::event, counters.clone());
    relay.is_shared = true;
    let (queue, queued) = mpsc::unbounded_channel();
    let mut reader = Reader {
        socket: UnixDatagram::from_std(listening.socket.into())?,
        buffer: vec![0; BUFFER_BYTES],
        senders: Senders::new("syslog"),
        room: Arc::new(Semaphore::new(QUEUE_BYTES)),
        queue,
        counters: counters.clone(),
    };
    let stopping = gateway.stopping.clone();
    gateway.tasks.spawn(store(queued, relay, Backlogs::new(gateway, stream, counters)));
    gateway.tasks.spawn(async move {
        while stopping.run_until_cancelled(reader.socket.readable()).await.is_some() {
            reader.take_one().await;
        }
        // What is in a socket of our own would be lost with it. Senders get an error from now on.
        if !listening.outlives_us && reader.socket.shutdown(Shutdown::Read).is_ok() {
            while reader.take_one().await {}
        }
    });
    Ok(())
}

struct Reader {
    socket: UnixDatagram,
    buffer: Vec<u8>,
    senders: Senders,
    room: Arc<Semaphore>,
    queue: mpsc::UnboundedSender<Queued>,
    counters: Arc<Counters>,
}

impl Reader {
    /// Queues a datagram, once there is room. Returns false if the socket had none.
    async fn take_one(&mut self) -> bool {
        let Ok((length, credentials)) = receive(&self.socket, &mut self.buffer) else {
            // Tells tokio to wait for the next one.
            let _ = self
                .socket
                .try_io(Interest::READABLE, || Err::<(), _>(io::ErrorKind::WouldBlock.into()));
            return false;
        };
        if length > 0 {
            let bytes = Bytes::copy_from_slice(&self.buffer[..length]);
            let message = Message { claim: self.senders.claim(credentials), bytes, verbatim: None };
            self.counters.waiting.add(1);
            let charge = (length + MESSAGE_OVERHEAD_BYTES).min(QUEUE_BYTES) as u32;
            if let Ok(room) = self.room.clone().acquire_many_owned(charge).await {
                let _ = self.queue.send((message, room));
            }
        }
        tokio::task::coop::consume_budget().await;
        true
    }
}

async fn store(mut queued: mpsc::UnboundedReceiver<Queued>, relay: Relay, mut backlogs: Backlogs) {
    let mut taken = Vec::new();
    while queued.recv_many(&mut taken, 4 * MAX_MESSAGES).await > 0 {
        let (messages, _room): (Vec<_>, Vec<_>) = taken.drain(..).unzip();
        let (behind, messages) = backlogs.divide(messages);
        let held_back = relay.store(&messages).await;
        relay
            .counters
            .waiting
            .subtract((messages.len() - held_back.len().min(messages.len())) as u64);
        held_back.into_iter().chain(behind).for_each(|message| backlogs.push(message));
    }
}
