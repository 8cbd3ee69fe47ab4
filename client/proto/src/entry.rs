//! An event as it is read back, with what the daemon knows about it.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use crate::fields::{Arrays, Node, RawField};
use crate::{BootId, Cursor, Event, Fields, Hash, JournalId, RawFields, Seq, Value};

/// What consecutive events of one sender in one commit have in common.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[allow(missing_docs)]
pub struct Context {
    pub journal: JournalId,
    pub time_us: u64,
    pub boot: BootId,
    pub commit: Hash,
    /// Encoded fields.
    pub sender: Vec<u8>,
}

/// A durable event, with its place, its time and its sender.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    seq: Seq,
    context: Arc<Context>,
    event: Event,
}

impl Entry {
    #[doc(hidden)]
    pub fn new(seq: Seq, context: Arc<Context>, event: Event) -> Self {
        Entry { seq, context, event }
    }

    /// Entries that share it by pointer can share its rendering too.
    #[doc(hidden)]
    pub fn context(&self) -> &Arc<Context> {
        &self.context
    }

    /// Its sequence number.
    pub fn seq(&self) -> Seq {
        self.seq
    }

    /// The event as it was appended.
    pub fn event(&self) -> &Event {
        &self.event
    }

    /// The bytes of its `MESSAGE`, else of its `message`, else of its `msg`.
    pub fn message(&self) -> Option<&[u8]> {
        self.event.as_raw().message()
    }

    /// The daemon's clock at its commit, in microseconds since 1970. Clocks can step back.
    pub fn time_us(&self) -> u64 {
        self.context.time_us
    }

    /// [`time_us`](Self::time_us) as a `SystemTime`.
    pub fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_micros(self.context.time_us)
    }

    /// The boot during which it was committed.
    pub fn boot_id(&self) -> Option<BootId> {
        Some(self.context.boot).filter(|boot| *boot != BootId::default())
    }

    /// The hash of its commit, as in its receipt.
    pub fn commit_hash(&self) -> Hash {
        self.context.commit
    }

    /// A position to resume from.
    pub fn cursor(&self) -> Cursor {
        Cursor::new(self.context.journal, self.seq, &self.context.commit)
    }

    /// The kernel's word on who sent it: those of `_UID`, `_GID`, `_PID`, `_COMM`,
    /// `_SYSTEMD_UNIT` and `_HOSTNAME` that could be read.
    pub fn sender(&self) -> Fields<'_> {
        Fields(RawFields(&self.context.sender))
    }

    /// The first value with this name, among the event's fields and then the sender's.
    pub fn get(&self, name: &str) -> Option<Value<'_>> {
        self.event.get(name).or_else(|| self.sender().get(name))
    }

    /// Its priority, from 0 (emerg) to 7 (debug): its `PRIORITY`, or else a JSON logger's level.
    pub fn priority(&self) -> Option<u8> {
        let priorities = self.event.as_raw().fields().priorities();
        (priorities != 0).then(|| priorities.trailing_zeros() as u8)
    }

    /// A copy in which each of these dotted names is also a field, for showing nested values.
    ///
    /// A string becomes text, and any other value stays JSON. A name that passes through an array
    /// can give several fields.
    #[doc(hidden)]
    #[must_use]
    pub fn with_nested(&self, names: &[String]) -> Entry {
        let mut copy = self.clone();
        let distinct = names.iter().enumerate().filter(|(at, name)| !names[..*at].contains(name));
        for name in distinct.map(|(_, name)| name.as_bytes()) {
            let mut add = |node: Node<'_>| {
                let field = RawField { name, kind: node.text_kind(), value: &node.text() };
                field.decode().into_iter().for_each(|it| copy.event.push(it.name, it.value));
                false
            };
            for field in self.event.as_raw().fields().filter(|field| field.name != name) {
                field.any_at(name, Arrays::Whole, &mut add);
            }
        }
        copy
    }
}
