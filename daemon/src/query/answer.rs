//! Runs jobs for one client, a turn at a time and at the pace at which it reads.

use std::time::Duration;

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{Problem, Reason};
use tokio::sync::Mutex;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::connection::{Halt, QueryConnection};
use super::job::{Job, Next, Turn};
use super::resources::{Allotment, Memory, spawn_worker};
use super::workers::Worker;
use crate::shares::Account;

/// A follower looks at a busy log no more often than this, and at a quiet one at once.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(25);
/// A scan that has nothing to send reports progress this often, so that its client keeps waiting.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);
/// For how long a reader that takes nothing may hold memory that its own user needs.
const STALL: Duration = Duration::from_secs(1);

impl QueryConnection {
    pub(crate) async fn send(&self, reply: &Reply<'_>) -> Result<(), Halt> {
        let mut frame = Vec::new();
        wire::put_frame(&mut frame, reply);
        let answer = Answer::new(self);
        let mut memory = answer.memory();
        let sent = answer.deliver(frame, &mut memory, 0);
        timeout(self.daemon.config().frame_timeout, sent).await.unwrap_or(Err(Halt::Closed))
    }

    /// Runs a job until it is done, and returns it.
    pub(super) async fn run<J: Job>(&self, job: J) -> Result<J, Halt> {
        Answer::new(self).run(job).await
    }

    /// Runs two jobs side by side, which may send nothing but progress.
    pub(super) async fn run_both<J: Job>(&self, [first, second]: [J; 2]) -> Result<[J; 2], Halt> {
        let answer = Answer::new(self);
        tokio::try_join!(answer.run(first), answer.run(second)).map(Into::into)
    }
}

/// The work on one request.
struct Answer<'a> {
    connection: &'a QueryConnection,
    allotment: &'a Allotment,
    account: Account,
    /// When frames last went out, if any have. It is locked while they do.
    last_sent: Mutex<Option<Instant>>,
    began: Instant,
}

impl<'a> Answer<'a> {
    fn new(connection: &'a QueryConnection) -> Self {
        let grant = connection.peer.grant(&connection.daemon.config());
        let (allotment, account) = (connection.resources.for_grant(&grant), grant.account());
        Answer {
            connection,
            allotment,
            account,
            last_sent: Mutex::new(None),
            began: Instant::now(),
        }
    }

    fn memory(&self) -> Memory<'a> {
        Memory::new(self.allotment, self.account)
    }

    async fn run<J: Job>(&self, job: J) -> Result<J, Halt> {
        let turns = self.take_turns(job);
        let stopping = &self.connection.daemon.stopping;
        stopping.run_until_cancelled(Box::pin(turns)).await.unwrap_or(Err(Halt::Closed))
    }

    async fn take_turns<J: Job>(&self, job: J) -> Result<J, Halt> {
        let QueryConnection { daemon, peer, .. } = self.connection;
        let (mut job, mut commits, mut memory) =
            (Box::new(job), daemon.commits.clone(), self.memory());
        if !memory.resize(job.held_bytes()) {
            return Err(self.out_of_memory().await);
        }
        loop {
            let worker = self.wait_for_worker(&mut memory, job.held_bytes()).await?;
            commits.mark_unchanged();
            let (daemon, peer, began) = (daemon.clone(), peer.clone(), Instant::now());
            let turn = spawn_worker(move || {
                let (out, next) = worker.run(|| {
                    let grant = peer.grant(&daemon.config());
                    Turn::new(&daemon, Some(&grant)).run(&mut *job)
                });
                (job, out, next)
            });
            let (out, next);
            (job, out, next) = turn.await.map_err(|_| Halt::Closed)?;
            let goes_on = matches!(next, Ok(Next::Turn | Next::Commit));
            if goes_on && !memory.resize(job.held_bytes()) {
                return Err(self.out_of_memory().await);
            }
            match out.is_empty() && next == Ok(Next::Turn) {
                true => self.report_progress(&mut memory, job.held_bytes()).await?,
                false => self.deliver(out, &mut memory, job.held_bytes()).await?,
            }
            match next? {
                Next::Turn => {}
                Next::Done => return Ok(*job),
                Next::Commit => tokio::select! {
                    // Asleep, it is no waiter that each commit would have to wake.
                    _ = async {
                        sleep_until(began + FOLLOW_INTERVAL).await;
                        commits.changed().await
                    } => {}
                    () = self.connection.departure() => return Err(Halt::Closed),
                    () = memory.revoked() => return Err(Halt::Closed),
                },
            }
        }
    }

    async fn out_of_memory(&self) -> Halt {
        // A client tries again until it has heard nothing for its timeout. If it heard something
        // in each attempt, it would never stop.
        let has_sent = self.last_sent.lock().await.is_some();
        let reason = if has_sent { Reason::Limit } else { Reason::Unavailable };
        let message = format!(
            "the daemon's memory for queries is used up, and {} holds the most of it. Run fewer \
             large queries at once",
            self.account
        );
        Problem::new(reason, message).into()
    }

    /// Waits until the client has room for a turn's output, and then for the user's turn.
    async fn wait_for_worker(
        &self,
        memory: &mut Memory<'_>,
        job_bytes: usize,
    ) -> Result<Worker, Halt> {
        let workers = &self.allotment.workers;
        self.wait_for_room(memory).await?;
        let mut request = workers.request(self.connection.peer.uid);
        loop {
            let turns_ended = workers.turns_ended();
            tokio::select! {
                biased;
                worker = &mut request => return worker.map_err(|_| Halt::Closed),
                () = memory.revoked() => return Err(Halt::Closed),
                () = sleep(PROGRESS_INTERVAL) => {}
            }
            // A worker that is granted meanwhile must not wait for this client.
            match timeout(Duration::ZERO, self.connection.writable()).await {
                Ok(Err(halt)) => return Err(halt),
                // Workers that hang on the disk make no progress, and the client should give up.
                Ok(Ok(())) if workers.turns_ended() == turns_ended => {}
                Ok(Ok(())) => self.report_progress(memory, job_bytes).await?,
                Err(_) => {
                    drop(request);
                    self.wait_for_room(memory).await?;
                    request = workers.request(self.connection.peer.uid);
                }
            }
        }
    }

    /// A reader that takes nothing is disconnected as soon as its memory is needed. It holds no
    /// worker, and resumes on a new connection if it wakes up.
    async fn wait_for_room(&self, memory: &Memory<'_>) -> Result<(), Halt> {
        let needed = async {
            sleep(STALL).await;
            memory.needed().await;
        };
        tokio::select! {
            biased;
            () = memory.revoked() => Err(Halt::Closed),
            room = self.connection.writable() => room,
            () = needed => Err(Halt::Closed),
        }
    }

    async fn report_progress(&self, memory: &mut Memory<'_>, job_bytes: usize) -> Result<(), Halt> {
        let mut frame = Vec::new();
        if self.last_sent.lock().await.unwrap_or(self.began).elapsed() >= PROGRESS_INTERVAL {
            wire::put_frame(&mut frame, &Reply::Progress);
        }
        self.deliver(frame, memory, job_bytes).await
    }

    /// Sends whole frames. What the socket does not take at once counts as the job's memory.
    async fn deliver(
        &self,
        frames: Vec<u8>,
        memory: &mut Memory<'_>,
        job_bytes: usize,
    ) -> Result<(), Halt> {
        if frames.is_empty() {
            return Ok(());
        }
        let mut last_sent = self.last_sent.lock().await;
        let mut frames = wire::for_version(frames, self.connection.version);
        frames.drain(..self.connection.write(&frames)?);
        frames.shrink_to_fit();
        if !frames.is_empty() {
            if !memory.resize(job_bytes + frames.len()) {
                return Err(Halt::Closed);
            }
            let mut unsent = &frames[..];
            while !unsent.is_empty() {
                self.wait_for_room(memory).await?;
                unsent = &unsent[self.connection.write(unsent)?..];
            }
            memory.resize(job_bytes);
        }
        *last_sent = Some(Instant::now());
        Ok(())
    }
}
