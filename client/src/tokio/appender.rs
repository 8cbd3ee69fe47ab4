//! The task that owns a client's producer. Since no caller touches the socket, a cancelled one
//! cannot leave half a frame on it.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};

use tokio::net::UnixStream;
use tokio::runtime::Handle;
use tokio::sync::{mpsc, oneshot};

use super::socket::sleep;
use crate::error::Outcome;
use crate::protocol::{Batch, Producer, Target};
use crate::{AppendError, Problem, Reason, Receipt, sys};

/// How many appends the task takes before it sees to the socket.
const TURN: usize = 1024;

type Job = (Batch, oneshot::Sender<Outcome>);

/// An append that is under way. Await it for the outcome.
///
/// Dropping it only discards the outcome: the append goes ahead, whole.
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

/// Starts the task on first use, and again if its runtime is gone or the process has forked.
#[derive(Debug, Default)]
pub(super) struct Appender(Mutex<Option<(mpsc::UnboundedSender<Job>, usize)>>);

impl Appender {
    pub(super) fn submit(&self, target: &Target, batch: Batch) -> Append {
        let (reply, outcome) = oneshot::channel();
        let mut task = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        // Dropping the parent's sender would wake the parent's runtime.
        std::mem::forget(task.take_if(|(_, fork_count)| *fork_count != sys::fork_count()));
        task.take_if(|(jobs, _)| jobs.is_closed());
        if task.is_none()
            && let Ok(runtime) = Handle::try_current()
        {
            let (jobs, queue) = mpsc::unbounded_channel();
            runtime.spawn(run(Producer::new(target.clone()), queue));
            *task = Some((jobs, sys::fork_count()));
        }
        let unsent = match &*task {
            Some((jobs, _)) => jobs.send((batch, reply)).err().map(|error| error.0.1),
            None => Some(reply),
        };
        if let Some(reply) = unsent {
            let problem = Problem::new(Reason::Other, "no tokio runtime is running");
            let _ = reply.send(Err(AppendError::Refused(problem)));
        }
        Append(outcome)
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
