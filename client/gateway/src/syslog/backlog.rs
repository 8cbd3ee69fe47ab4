//! Sets aside the messages of a sender that is past its quota, so that others need not wait.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::mpsc;

use crate::gateway::Gateway;
use crate::metrics::Counters;
use crate::parse;
use crate::relay::{MESSAGE_OVERHEAD_BYTES, Message, Relay};
use crate::shares::{Account, Share};

/// Few enough that a quota's rate lets them through soon.
const BATCH_MESSAGES: usize = 64;

/// Each queued message holds a clone, so that its backlog can tell when it is empty.
type Pending = Arc<()>;

#[derive(Debug)]
pub(super) struct Backlogs {
    gateway: Arc<Gateway>,
    stream: String,
    counters: Arc<Counters>,
    by_uid: HashMap<u32, Backlog>,
}

#[derive(Debug)]
struct Backlog {
    queue: mpsc::UnboundedSender<(Message, (Share, Pending))>,
    pending: Pending,
}

impl Backlogs {
    pub(super) fn new(gateway: &Arc<Gateway>, stream: &str, counters: Arc<Counters>) -> Self {
        let (gateway, stream) = (gateway.clone(), stream.to_owned());
        Backlogs { gateway, stream, counters, by_uid: HashMap::new() }
    }

    /// Returns the messages that must go behind their sender's backlog, and the others.
    pub(super) fn divide(&mut self, messages: Vec<Message>) -> (Vec<Message>, Vec<Message>) {
        self.by_uid.retain(|_, backlog| Arc::strong_count(&backlog.pending) > 1);
        messages.into_iter().partition(|message| self.by_uid.contains_key(&uid(message)))
    }

    /// Discards the message if its sender's backlog has taken its whole share of memory. Waiting
    /// instead would stop the socket for everyone.
    pub(super) fn push(&mut self, message: Message) {
        let uid = uid(&message);
        let mut memory = self.gateway.memory.share(&Account::User(uid));
        if !memory.resize(message.bytes.len() + MESSAGE_OVERHEAD_BYTES) {
            self.counters.waiting.subtract(1);
            self.counters.refused.add(1);
            return self.counters.warn(format_args!(
                "discarding messages of uid {uid}, which is far past its quota"
            ));
        }
        let backlog = self.by_uid.entry(uid).or_insert_with(|| {
            let relay = Relay::new(
                &self.gateway,
                &self.stream,
                parse::syslog::event,
                self.counters.clone(),
            );
            let (queue, mut queued) = mpsc::unbounded_channel();
            self.gateway.tasks.spawn(async move {
                let mut taken = Vec::new();
                while queued.recv_many(&mut taken, BATCH_MESSAGES).await > 0 {
                    let (messages, _held): (Vec<_>, Vec<_>) = taken.drain(..).unzip();
                    relay.store(&messages).await;
                    relay.counters.waiting.subtract(messages.len() as u64);
                }
            });
            Backlog { queue, pending: Pending::default() }
        });
        let _ = backlog.queue.send((message, (memory, backlog.pending.clone())));
    }
}

fn uid(message: &Message) -> u32 {
    message.claim.relayed.as_ref().and_then(|relayed| relayed.uid).unwrap_or(u32::MAX)
}
