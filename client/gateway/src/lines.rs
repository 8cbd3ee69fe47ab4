//! The listener for lines. Each connection stores what it has read before it reads more, so a
//! sender that is ahead of the daemon waits in its own `write`, and delays nobody else.

use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::{UnixListener, UnixStream};
use tokio::time::timeout;

use crate::config::COPIES;
use crate::gateway::Gateway;
use crate::metrics::Counters;
use crate::parse::line::{self, Ending};
use crate::relay::{MAX_MESSAGES, Message, Relay, boundary};
use crate::sender::{Claim, Senders};
use crate::shares::{Account, Share};
use crate::socket::{Credentials, Listening, keep_in_systemd, receive};

const CHUNK_BYTES: usize = 64 << 10;
/// What a connection may read when its user has no memory left.
const FREE_BYTES: usize = 4 << 10;
const MEMORY_WAIT: Duration = Duration::from_secs(1);

#[derive(Debug)]
struct Listener {
    gateway: Arc<Gateway>,
    stream: String,
    counters: Arc<Counters>,
    outlives_us: bool,
}

pub(crate) fn start(gateway: &Arc<Gateway>, listening: Listening, stream: &str) -> io::Result<()> {
    let counters = gateway.metrics.add("lines", &listening.address);
    let (stream, outlives_us) = (stream.to_owned(), listening.outlives_us);
    let listener = Arc::new(Listener { gateway: gateway.clone(), stream, counters, outlives_us });
    for connection in listening.connections {
        connection.set_nonblocking(true)?;
        listener.adopt(UnixStream::from_std(connection.into())?);
    }
    let socket = UnixListener::from_std(listening.socket.into())?;
    gateway.tasks.spawn(async move {
        while let Some((connection, _)) = listener.gateway.accept(|| socket.accept()).await {
            listener.adopt(connection);
        }
        // A sender in the backlog may have written already, and left.
        let backlog = SockRef::from(&socket);
        if !outlives_us && backlog.shutdown(Shutdown::Read).is_ok() {
            while let Ok((connection, _)) = backlog.accept() {
                let adopted = connection
                    .set_nonblocking(true)
                    .and_then(|()| UnixStream::from_std(connection.into()));
                adopted.into_iter().for_each(|connection| listener.adopt(connection));
            }
        }
    });
    Ok(())
}

impl Listener {
    fn adopt(self: &Arc<Self>, socket: UnixStream) {
        let Ok(peer) = socket.peer_cred() else { return };
        let account = Account::User(peer.uid());
        let Some(place) = self.gateway.connections.take_one(&account) else {
            self.counters.turned_away.add(1);
            let uid = peer.uid();
            return self.counters.warn(format_args!("uid {uid} has its share of max_connections"));
        };
        if self.outlives_us {
            keep_in_systemd(socket.as_fd());
        }
        let connection = Connection {
            relay: Relay::new(&self.gateway, &self.stream, line::event, self.counters.clone()),
            memory: self.gateway.memory.share(&account),
            listener: self.clone(),
            socket,
            senders: Senders::new("lines"),
            writer: None,
            line: BytesMut::new(),
            is_split: false,
        };
        self.gateway.tasks.spawn(async move {
            connection.run().await;
            drop(place);
        });
    }
}

struct Connection {
    listener: Arc<Listener>,
    socket: UnixStream,
    relay: Relay,
    memory: Share,
    senders: Senders,
    /// Who wrote `line`. Several processes can share one standard output.
    writer: Option<(Credentials, Claim)>,
    /// What has arrived of a line that has not ended.
    line: BytesMut,
    /// Whether the front of that line has been stored already.
    is_split: bool,
}

impl Connection {
    async fn run(mut self) {
        let stopping = self.listener.gateway.stopping.clone();
        let mut is_open = true;
        while is_open && stopping.run_until_cancelled(self.socket.readable()).await.is_some() {
            is_open = self.take_chunk().await != Chunk::End;
        }
        // What is in the socket would be lost with it, unless systemd holds it for the next
        // gateway. Then only the present line must be finished, as far as it has arrived.
        if is_open && !self.listener.outlives_us {
            let _ = SockRef::from(&self.socket).shutdown(Shutdown::Read);
        }
        let must_read = |this: &Self| !this.listener.outlives_us || !this.line.is_empty();
        while is_open && must_read(&self) {
            is_open = self.take_chunk().await == Chunk::Taken;
        }
        self.store_unfinished(Ending::Cut).await;
    }

    async fn take_chunk(&mut self) -> Chunk {
        let wanted_bytes = COPIES * (self.line.len() + CHUNK_BYTES);
        let has_room = timeout(MEMORY_WAIT, self.memory.grow_to(wanted_bytes)).await.is_ok();
        if !has_room {
            // This user's unfinished lines hold all that it may have, and may wait for each other.
            self.store_unfinished(Ending::Continues).await;
            self.memory.shrink_to(0);
        }
        let mut chunk = vec![0; if has_room { CHUNK_BYTES } else { FREE_BYTES }];
        let outcome = match receive(&self.socket, &mut chunk) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                let _ = self.socket.try_io(Interest::READABLE, || Err::<(), _>(error));
                Chunk::NoneYet
            }
            Ok((0, _)) | Err(_) => Chunk::End,
            Ok((length, credentials)) => {
                chunk.truncate(length);
                if self.writer.as_ref().is_some_and(|(writer, _)| *writer != credentials) {
                    self.store_unfinished(Ending::Cut).await;
                }
                self.writer = Some((credentials, self.senders.claim(credentials)));
                self.store_lines(chunk.into()).await;
                Chunk::Taken
            }
        };
        self.memory.shrink_to(self.line.len());
        outcome
    }

    /// Stores the lines that this chunk ends, and the front of one that has grown too long.
    async fn store_lines(&mut self, mut chunk: Bytes) {
        let max_bytes = self.listener.gateway.config.max_line_size;
        let mut pieces = Vec::new();
        while !chunk.is_empty() {
            let end = memchr::memchr(b'\n', &chunk).map_or(chunk.len(), |at| at + 1);
            self.line.extend_from_slice(&chunk.split_to(end));
            let has_ended = self.line.ends_with(b"\n");
            if has_ended {
                let ending_bytes = if self.line.ends_with(b"\r\n") { 2 } else { 1 };
                self.line.truncate(self.line.len() - ending_bytes);
            }
            while self.line.len() > max_bytes {
                let front = self.line.split_to(boundary(&self.line, max_bytes));
                pieces.push((front.freeze(), Some(Ending::Continues)));
                self.is_split = true;
            }
            if has_ended {
                let line = std::mem::take(&mut self.line).freeze();
                match std::mem::take(&mut self.is_split) {
                    true => pieces.push((line, Some(Ending::Whole))),
                    false if line.trim_ascii().is_empty() => {}
                    false => pieces.push((line, None)),
                }
            }
            if pieces.len() >= MAX_MESSAGES || chunk.is_empty() {
                self.store(std::mem::take(&mut pieces)).await;
            }
        }
    }

    async fn store_unfinished(&mut self, ending: Ending) {
        let line = std::mem::take(&mut self.line).freeze();
        let has_text = !line.trim_ascii().is_empty();
        if has_text || self.is_split {
            self.is_split = ending == Ending::Continues;
            self.store(vec![(line, Some(ending))]).await;
        }
    }

    async fn store(&self, pieces: Vec<(Bytes, Option<Ending>)>) {
        let Some((_, claim)) = &self.writer else { return };
        let message = |(bytes, verbatim)| Message { claim: claim.clone(), bytes, verbatim };
        let messages = Vec::from_iter(pieces.into_iter().map(message));
        self.listener.counters.waiting.add(messages.len() as u64);
        self.relay.store(&messages).await;
        self.listener.counters.waiting.subtract(messages.len() as u64);
    }
}

/// What a read found.
#[derive(Debug, PartialEq, Eq)]
enum Chunk {
    Taken,
    NoneYet,
    End,
}
