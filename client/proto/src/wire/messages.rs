//! The messages, and the bounds on their size.
//!
//! [`Request`] and the replies from [`Reply::Status`] on are JSON. They can gain variants and
//! optional fields without a new version. Everything else is postcard, which is positional: no
//! field is ever added, moved or removed there.

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::json::{is_unset, no_options};
use crate::{Boot, Context, Cursor, Gap, History, JournalId, Limits, Problem};
use crate::{EraseRequest, Erased};
use crate::{GroupingSpec, QuerySpec, Receipt, Seq, Status, Vacuumed};

/// The newest version of the protocol.
pub const VERSION: u16 = 2;
/// The oldest version, which clients and the daemon still speak with a peer that has no other.
pub const OLDEST_VERSION: u16 = 1;
/// Opens every [`Hello`].
pub const MAGIC: [u8; 6] = *b"inkwal";
/// What an [`Append`] frame may take beyond its batch.
pub const APPEND_OVERHEAD_BYTES: usize = 8 << 10;
/// An event counts as at least this much of a batch, since that is what it takes in memory.
pub const MIN_EVENT_BYTES: usize = 64;
/// The largest [`Request`] frame.
pub const MAX_REQUEST_BYTES: usize = 1 << 20;
/// No configuration allows a larger batch, so no frame in either direction is much larger.
pub const MAX_BATCH_BYTES: usize = 256 << 20;

/// A client's first frame. It sends nothing more until it has the [`Reply::Welcome`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    pub magic: [u8; 6],
    pub min_version: u16,
    pub max_version: u16,
    pub role: Role,
}

impl Hello {
    pub fn new(role: Role) -> Self {
        Hello { magic: MAGIC, min_version: OLDEST_VERSION, max_version: VERSION, role }
    }
}

/// A connection either appends or asks, so that a stalled disk delays no reader.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// Every later frame is a [`Produce`]. `attempt` rises with each connection of this producer:
    /// the daemon stops reading the older one, so nothing sent there can land after its resend.
    Produce { producer: [u8; 16], attempt: u64 },
    /// Every later frame is a [`Request`].
    Query,
}

/// A producer's frame. Each gets one reply, in order.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Produce<'a> {
    Append(#[serde(borrow)] Append<'a>),
    /// An append with [`Attachments`](super::Attachments), in JSON. Protocol 1 lacks it.
    AppendWith {
        #[serde(serialize_with = "as_bytes")]
        attachments: &'a [u8],
        #[serde(borrow)]
        append: Append<'a>,
    },
}

/// Asks for one batch to be stored, whole or not at all.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Append<'a> {
    /// Starts at 1 and rises with each new request of the producer. A resend keeps it.
    pub counter: u64,
    /// No counter below this will be sent again, so the daemon may forget them.
    pub settled: u64,
    /// Set on a resend: the highest sequence number that the client knew of before the first send.
    pub resend_after: Option<Seq>,
    /// Refuse this unless the request before it on this connection, if any, was durable, and so
    /// was every request that that one is chained to.
    pub chained: bool,
    /// The idempotency key, scoped to the sender's uid and the first event's stream.
    pub key: Option<&'a str>,
    /// Events, each behind its length. An empty resend only asks whether the first send was stored.
    #[serde(serialize_with = "as_bytes")]
    pub batch: &'a [u8],
}

/// A frame on a query connection. Each is answered in full before the next is read.
///
/// An optional field is left out while it is unset, so that an older daemon accepts the request.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub enum Request {
    /// Answered by `Status`.
    #[serde(with = "no_options")]
    Status,
    /// Answered by `Context`, `Event` and `Gap`, then `End`. A follower gets `CaughtUp` instead,
    /// and more from then on.
    Read(QuerySpec),
    /// The values of a field among the selected events: `Item`s, then `End`. From protocol 2 on,
    /// the items of a listing come in any order and may repeat.
    Values { name: String, query: QuerySpec },
    /// The field names among the selected events: `Item`s, then `End`.
    Names(QuerySpec),
    /// The same, with the dotted names that reach into their objects.
    NestedNames(QuerySpec),
    /// Counts the selected events: an `Item` for each group, in order, then `End`.
    Stats { query: QuerySpec, grouping: GroupingSpec },
    /// Answered by `Boots`, oldest first.
    #[serde(with = "no_options")]
    Boots,
    /// Answered by `History`. The empty name stands for every stream but `_journal`.
    History { stream: String },
    /// Saves a consumer's position durably; `End`. Retention keeps what follows it, and with
    /// `keep_from` also what lies between that and the position.
    Acknowledge {
        consumer: String,
        cursor: Cursor,
        #[serde(default, skip_serializing_if = "is_unset")]
        keep_from: Option<Seq>,
    },
    /// Removes a consumer: the client's own, or for an administrator the one of `uid`; `End`.
    Forget {
        consumer: String,
        #[serde(default, skip_serializing_if = "is_unset")]
        uid: Option<u32>,
    },
    /// Gives a new source of the client its first position, without an event of its own; `End`.
    BeginSource { source: String, position: String },
    /// Removes a source: the client's own, or for an administrator the one of `uid`; `End`.
    ForgetSource {
        source: String,
        #[serde(default, skip_serializing_if = "is_unset")]
        uid: Option<u32>,
    },
    /// Starts a new segment; `End`.
    #[serde(with = "no_options")]
    Rotate,
    /// Seals the active segment, or with `before` compresses one older segment; `Compacted`.
    Compact {
        #[serde(default, skip_serializing_if = "is_unset")]
        before: Option<u64>,
    },
    /// Drops the oldest segments as far as any one bound asks; `Vacuumed`.
    Vacuum {
        #[serde(default, skip_serializing_if = "is_unset")]
        max_bytes: Option<u64>,
        #[serde(default, skip_serializing_if = "is_unset")]
        max_age_us: Option<u64>,
        #[serde(default, skip_serializing_if = "is_unset")]
        before: Option<Seq>,
        #[serde(default, skip_serializing_if = "is_unset")]
        force: bool,
    },
    /// Answered by `Checkpoint`.
    #[serde(with = "no_options")]
    Checkpoint,
    /// A proof file in pieces: `Item`s, then `End`.
    Prove {
        query: QuerySpec,
        #[serde(default, skip_serializing_if = "is_unset")]
        checkpoint: Option<String>,
    },
    /// Answered by any number of `Erasing`, and then `Erased`.
    Erase(EraseRequest),
    /// Proves that a checkpoint, or else a fresh one, extends an older tree; `ConsistencyProof`.
    ProveConsistency {
        old: OldTree,
        #[serde(default, skip_serializing_if = "is_unset")]
        checkpoint: Option<String>,
    },
}

/// The tree that a consistency proof starts from.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum OldTree {
    /// The daemon checks that its history holds this checkpoint.
    Checkpoint(String),
    /// The number of commits, which is all that a witness tells.
    Size(u64),
}

/// The daemon's answer to a [`Hello`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Welcome {
    pub version: u16,
    pub journal: JournalId,
    pub last_seq: Seq,
    pub limits: Limits,
}

/// Every frame that the daemon sends.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Reply<'a> {
    /// Ends a query's answer. To a hello or a producer it is the connection's last frame, and says
    /// nothing about appends that are still unanswered.
    Failed(Problem),
    Welcome(Welcome),
    Durable {
        counter: u64,
        receipt: Receipt,
    },
    /// This request is not stored, neither from this send nor from an earlier one.
    Refused {
        counter: u64,
        problem: Problem,
    },
    Unknown {
        counter: u64,
        problem: Problem,
    },
    /// Holds for the events that follow, until the next.
    Context(Context),
    Event {
        seq: Seq,
        #[serde(serialize_with = "as_bytes")]
        event: &'a [u8],
    },
    /// The read is passing over a loss that a repair recorded.
    Gap(Gap),
    /// Every match up to this event (none in an empty journal) has been sent. A follower that
    /// loses its connection resumes after it.
    CaughtUp(Option<Cursor>),
    End,
    Item(#[serde(serialize_with = "as_bytes")] &'a [u8]),
    Status(Box<Status>),
    Boots(Vec<Boot>),
    History(History),
    Vacuumed(Vacuumed),
    Checkpoint(String),
    ConsistencyProof(String),
    /// An erasure has rewritten `done` of its `total` segments.
    Erasing {
        done: u64,
        total: u64,
    },
    Erased(Erased),
    /// Something that a person should know about the answer, which goes on.
    Warning(String),
    Compacted(crate::Compacted),
    /// The daemon is still working on the answer. A client also takes any JSON reply that it does
    /// not know for this one, so the daemon sends a new reply unasked only if it is safe to skip.
    #[serde(other, serialize_with = "no_options::serialize", deserialize_with = "skip")]
    Progress,
}

fn skip<'de, D: Deserializer<'de>>(content: D) -> Result<(), D::Error> {
    IgnoredAny::deserialize(content).map(drop)
}

/// serde would write a slice one byte a call.
fn as_bytes<S: Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}
