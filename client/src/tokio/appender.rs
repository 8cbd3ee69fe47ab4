//! The task that owns a client's producer. Since no caller touches the socket, a cancelled one
//! cannot leave half a frame on it.

use std::collections::VecDeque;
use std::mem;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};

use tokio::net::UnixStream;
use tokio::runtime::{self, Handle};
use tokio::sync::{mpsc, oneshot};

use super::socket::sleep;
use crate::error::Outcome;
use crate::protocol::{Batch, Producer, Target};
use crate::{AppendError, Problem, Reason, Receipt, sys};

/// How many appends the task takes before it sees to the socket.
const TURN: usize = 1024;

type Job = (Batch, oneshot::Sender<Outcome>);

/// An append that is under way. Await it to get the outcome.
///
/// If you drop it, you only lose the outcome. The append itself goes ahead.
#[derive(Debug)]
#[must_use = "only the outcome tells whether the event was stored"]
pub struct Append(oneshot::Receiver<Outcome>);

impl Future for Append {
    type Output = Result<Receipt, AppendError>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(context).map(|outcome| {
            outcome.unwrap_or_else(|_| {
                let message = "the runtime shut down before the answer came";
                Err(AppendError::Unknown(Problem::new(Reason::Other, message)))
            })
        })
    }
}

/// Keeps a task on each runtime that appends. One task for all would leave an append waiting, with
/// no deadline, on a runtime that nobody drives any more.
#[derive(Debug, Default)]
pub(super) struct Appender(Mutex<Tasks>);

#[derive(Debug, Default)]
struct Tasks {
    queues: Vec<(runtime::Id, mpsc::UnboundedSender<Job>)>,
    fork_count: usize,
}

impl Appender {
    pub(super) fn submit(&self, target: &Target, batch: Batch) -> Append {
        let (reply, outcome) = oneshot::channel();
        let unsent = match Handle::try_current() {
            Ok(runtime) => {
                let mut tasks = self.0.lock().unwrap_or_else(PoisonError::into_inner);
                tasks.queue(&runtime, target).send((batch, reply)).err().map(|error| error.0.1)
            }
            Err(_) => Some(reply),
        };
        if let Some(reply) = unsent {
            let problem = Problem::new(
                Reason::Other,
                "the async client can append only within a tokio runtime",
            );
            let _ = reply.send(Err(AppendError::Refused(problem)));
        }
        Append(outcome)
    }
}

impl Tasks {
    /// The way to this runtime's task, which is started if there is none.
    fn queue(&mut self, runtime: &Handle, target: &Target) -> &mpsc::UnboundedSender<Job> {
        if mem::replace(&mut self.fork_count, sys::fork_count()) != self.fork_count {
            // Dropping the parent's senders would wake the parent's runtimes.
            mem::forget(mem::take(&mut self.queues));
        }
        self.queues.retain(|(_, jobs)| !jobs.is_closed());
        let known = self.queues.iter().position(|(id, _)| *id == runtime.id());
        let at = known.unwrap_or_else(|| {
            let (jobs, queue) = mpsc::unbounded_channel();
            runtime.spawn(run(Producer::new(target.clone()), queue));
            self.queues.push((runtime.id(), jobs));
            self.queues.len() - 1
        });
        &self.queues[at].1
    }
}

/// Runs until every clone of the client is gone and every append has its outcome.
async fn run(mut producer: Producer<UnixStream>, mut queue: mpsc::UnboundedReceiver<Job>) {
    let (mut jobs, mut replies) = (Vec::new(), VecDeque::new());
    let mut open = true;
    while open || !replies.is_empty() {
        tokio::select! {
            count = queue.recv_many(&mut jobs, TURN), if open => open = count > 0,
            () = sleep(producer.wait()) => {}
        }
        for (batch, reply) in jobs.drain(..) {
            producer.submit(batch);
            replies.push_back(reply);
        }
        producer.advance();
        while let Some(outcome) = producer.take_outcome()
            && let Some(reply) = replies.pop_front()
        {
            // The caller may have stopped waiting.
            let _ = reply.send(outcome);
        }
        tokio::task::coop::consume_budget().await;
    }
}
