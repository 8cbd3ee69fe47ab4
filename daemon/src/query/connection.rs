//! Runs jobs for one client, at the pace at which it reads.

use std::future::pending;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::time::Duration;

use inkwal_proto::Problem;
use inkwal_proto::wire::{self, Reply};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{MsgFlags, recv};
use tokio::io::Interest;
use tokio::net::UnixStream;
use tokio::sync::SemaphorePermit;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::job::{Job, Next, Turn};
use super::resources::{Resources, spawn_worker};
use crate::net::Peer;
use crate::state::Daemon;

/// A follower looks at a busy log no more often than this, and at a quiet one at once.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(25);
/// A scan that has nothing to send reports progress this often, so that its client keeps waiting.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// For how long a reader that takes nothing may hold what another needs.
const STALL: Duration = Duration::from_secs(1);

/// Why an answer ended early.
#[derive(Debug)]
pub(crate) enum Halt {
    /// The client is to be told.
    Failed(Problem),
    /// The connection is to be closed. A client that is still there resumes on a new one.
    Closed,
}

impl From<Problem> for Halt {
    fn from(problem: Problem) -> Self {
        Halt::Failed(problem)
    }
}

#[derive(Debug)]
pub(crate) struct QueryConnection {
    pub(crate) stream: UnixStream,
    /// The version of the protocol that the client speaks.
    pub(crate) version: u16,
    pub(crate) peer: Arc<Peer>,
    pub(crate) daemon: Arc<Daemon>,
    pub(crate) resources: Arc<Resources>,
}

impl QueryConnection {
    pub(crate) async fn send(&self, reply: &Reply<'_>) -> Result<(), Halt> {
        let mut frame = Vec::new();
        wire::put_frame(&mut frame, reply);
        let sent = timeout(self.daemon.config().frame_timeout, self.deliver(frame, None)).await;
        sent.unwrap_or(Err(Halt::Closed))
    }

    pub(super) async fn run(&self, job: impl Job) -> Result<(), Halt> {
        self.run_boxed(Box::new(job), false).await
    }

    /// Runs a job that holds megabytes between its turns, as only a few may at once.
    pub(super) async fn run_large(&self, job: impl Job) -> Result<(), Halt> {
        let _permit = self.jostle(self.resources.listings.acquire()).await;
        self.run_boxed(Box::new(job), true).await
    }

    async fn run_boxed(&self, job: Box<dyn Job>, is_large: bool) -> Result<(), Halt> {
        let turns = self.daemon.stopping.run_until_cancelled(self.take_turns(job, is_large));
        turns.await.unwrap_or(Err(Halt::Closed))
    }

    async fn take_turns(&self, mut job: Box<dyn Job>, is_large: bool) -> Result<(), Halt> {
        let (mut commits, mut last_sent) = (self.daemon.commits.clone(), Instant::now());
        loop {
            self.room(is_large).await?;
            let worker = self.resources.workers.acquire().await.map_err(|_| Halt::Closed)?;
            commits.mark_unchanged();
            let (daemon, peer, began) = (self.daemon.clone(), self.peer.clone(), Instant::now());
            let turn = spawn_worker(move || {
                let (grant, mut out) = (peer.grant(&daemon.config()), Vec::new());
                let next = job.advance(&Turn::new(&daemon, Some(&grant)), &mut out);
                (job, out, next)
            });
            let (mut out, next);
            (job, out, next) = turn.await.map_err(|_| Halt::Closed)?;
            if out.is_empty() && next == Ok(Next::Turn) && last_sent.elapsed() > PROGRESS_INTERVAL {
                wire::put_frame(&mut out, &Reply::Progress);
            }
            if !out.is_empty() {
                last_sent = Instant::now();
            }
            self.deliver(out, Some(worker)).await?;
            match next? {
                Next::Turn => {}
                Next::Done => return Ok(()),
                Next::Commit => tokio::select! {
                    // Asleep, it is no waiter that each commit would have to wake.
                    _ = async {
                        sleep_until(began + FOLLOW_INTERVAL).await;
                        commits.changed().await
                    } => {}
                    () = self.departure() => return Err(Halt::Closed),
                },
            }
        }
    }

    /// Waits until the socket has room for a turn's output. If we hold something that others may
    /// need, a stall can end the wait.
    async fn room(&self, is_holding: bool) -> Result<(), Halt> {
        // tokio takes a socket for writable until a write fails, so the kernel is asked each time.
        let room = self.stream.async_io(Interest::WRITABLE, || {
            let mut socket = [PollFd::new(self.stream.as_fd(), PollFlags::POLLOUT)];
            poll(&mut socket, PollTimeout::ZERO)?;
            match socket[0].revents() {
                Some(PollFlags::POLLOUT) => Ok(()),
                Some(events) if events.is_empty() => Err(ErrorKind::WouldBlock.into()),
                _ => Err(ErrorKind::BrokenPipe.into()),
            }
        });
        let evicted = async {
            sleep(STALL).await;
            self.resources.crowded.notified().await;
        };
        tokio::select! {
            biased;
            room = room => room.map_err(|_| Halt::Closed),
            () = evicted, if is_holding => Err(Halt::Closed),
        }
    }

    /// Sends `out`. Until what is left of it is accounted for, it keeps the worker that made it,
    /// which bounds what all readers together can make the daemon hold.
    async fn deliver(
        &self,
        mut out: Vec<u8>,
        worker: Option<SemaphorePermit<'_>>,
    ) -> Result<(), Halt> {
        out = wire::for_version(out, self.version);
        let sent = self.write(&out)?;
        if sent == out.len() {
            return Ok(());
        }
        out.drain(..sent);
        out.shrink_to_fit();
        let mut rest = &out[..];
        let charge = tokio::select! {
            biased;
            charge = self.jostle(self.resources.unsent.wait_for(out.len())) => charge,
            sent = self.write_all(&mut rest, false) => return sent,
        };
        drop(worker);
        let is_holding = charge.as_ref().is_some_and(|charge| charge.num_permits() > 0);
        self.write_all(&mut rest, is_holding).await
    }

    /// Waits for something scarce, and meanwhile has those who hold it and stall thrown out.
    async fn jostle<T>(&self, scarce: impl Future<Output = T>) -> T {
        let mut scarce = std::pin::pin!(scarce);
        loop {
            match timeout(STALL / 4, &mut scarce).await {
                Ok(ours) => return ours,
                Err(_) => self.resources.crowded.notify_waiters(),
            }
        }
    }

    async fn write_all(&self, bytes: &mut &[u8], is_holding: bool) -> Result<(), Halt> {
        while !bytes.is_empty() {
            self.room(is_holding).await?;
            *bytes = &bytes[self.write(bytes)?..];
        }
        Ok(())
    }

    /// Writes what the socket takes now.
    fn write(&self, bytes: &[u8]) -> Result<usize, Halt> {
        match if bytes.is_empty() { Ok(0) } else { self.stream.try_write(bytes) } {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
            written => written.map_err(|_| Halt::Closed),
        }
    }

    /// Returns when the client has hung up.
    async fn departure(&self) {
        let peek = || {
            let flags = MsgFlags::MSG_PEEK | MsgFlags::MSG_DONTWAIT;
            recv(self.stream.as_raw_fd(), &mut [0], flags).map_err(io::Error::from)
        };
        if let Ok(1..) = self.stream.async_io(Interest::READABLE, peek).await {
            // Its next request is waiting. From here on, only a write can show that it has left.
            pending::<()>().await;
        }
    }
}
