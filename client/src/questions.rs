//! The requests that have one answer, written once for both clients.

use inkwal_proto::wire::Reply;

use crate::Group;
use crate::protocol::Answer;

/// The items of an answer that ends as a list does.
pub(crate) fn items(answer: Answer<'_>) -> Option<Vec<Vec<u8>>> {
    matches!(answer.last, Reply::End).then_some(answer.items)
}

pub(crate) fn texts(answer: Answer<'_>) -> Option<Vec<String>> {
    items(answer)?.into_iter().map(|item| String::from_utf8(item).ok()).collect()
}

pub(crate) fn groups<const HAVE_INTERVALS: bool>(answer: Answer<'_>) -> Option<Vec<Group>> {
    items(answer)?.iter().map(|item| Group::decode(item, HAVE_INTERVALS)).collect()
}

pub(crate) fn done(answer: Answer<'_>) -> Option<()> {
    items(answer).map(drop)
}

/// Understands an answer that is one reply of this variant.
macro_rules! single {
    ($variant:ident) => {
        |answer| match answer.last {
            Reply::$variant(value) => Some(value),
            _ => None,
        }
    };
}

/// Defines the methods on a client that has `call`. The async one passes `async await`.
macro_rules! questions {
    ($($async:ident $await:ident)?) => {
        use inkwal_proto::wire::{OldTree, Reply, Request};
        use $crate::questions::{done, groups, items, single, texts};
        use $crate::{Group, Grouping};
        use $crate::{Boot, Cursor, History, Problem, Query, Seq, Status, Vacuum, Vacuumed};

        impl Client {
            /// Returns the daemon's health and statistics. The daemon answers even while its disk
            /// stalls.
            pub $($async)? fn status(&self) -> Result<Status, Problem> {
                self.call(Request::Status, single!(Status))$(.$await)?.map(|status| *status)
            }

            /// Returns the distinct values that this field has among the selected events, sorted by
            /// their bytes.
            pub $($async)? fn values(
                &self,
                name: &str,
                query: Query,
            ) -> Result<Vec<Vec<u8>>, Problem> {
                self.call(Request::Values { name: name.into(), query: query.0 }, items)$(.$await)?
            }

            /// Returns the distinct field names among the selected events, sorted by their bytes.
            pub $($async)? fn names(&self, query: Query) -> Result<Vec<String>, Problem> {
                self.call(Request::Names(query.0), texts)$(.$await)?
            }

            /// Returns the same as [`names`](Self::names), and also the dotted names that reach
            /// into JSON objects.
            pub $($async)? fn nested_names(&self, query: Query) -> Result<Vec<String>, Problem> {
                self.call(Request::NestedNames(query.0), texts)$(.$await)?
            }

            /// Counts the selected events exactly. The groups come in the order of their
            /// intervals, and otherwise the most frequent first. Past 250,000 groups it is refused.
            pub $($async)? fn stats(
                &self,
                query: Query,
                grouping: Grouping,
            ) -> Result<Vec<Group>, Problem> {
                let read = grouping.0.every_us.map_or(groups::<false> as _, |_| groups::<true> as _);
                self.call(Request::Stats { query: query.0, grouping: grouping.0 }, read)$(.$await)?
            }

            /// Returns the boots during which events were committed, oldest first.
            pub $($async)? fn boots(&self) -> Result<Vec<Boot>, Problem> {
                self.call(Request::Boots, single!(Boots))$(.$await)?
            }

            /// Returns what retention or a repair may have removed from this stream.
            pub $($async)? fn history(&self, stream: &str) -> Result<History, Problem> {
                self.call(Request::History { stream: stream.into() }, single!(History))$(.$await)?
            }

            /// Saves in the journal that this consumer is done with everything up to and including
            /// the cursor's event. It returns once that is durable.
            ///
            /// A read with [`Query::consumer`] starts after that event, and retention keeps the
            /// events that follow it. A consumer belongs to the user who made it.
            pub $($async)? fn acknowledge(
                &self,
                consumer: &str,
                cursor: Cursor,
            ) -> Result<(), Problem> {
                let (consumer, keep_from) = (consumer.into(), None);
                self.call(Request::Acknowledge { consumer, cursor, keep_from }, done)$(.$await)?
            }

            /// Works as [`acknowledge`](Self::acknowledge) does, but retention keeps everything
            /// from `keep_from` on. Use it for a consumer that may have to go back.
            pub $($async)? fn acknowledge_keeping(
                &self,
                consumer: &str,
                cursor: Cursor,
                keep_from: Seq,
            ) -> Result<(), Problem> {
                let (consumer, keep_from) = (consumer.into(), Some(keep_from));
                self.call(Request::Acknowledge { consumer, cursor, keep_from }, done)$(.$await)?
            }

            /// Removes one of this user's consumers, so that retention no longer waits for it.
            pub $($async)? fn forget(&self, consumer: &str) -> Result<(), Problem> {
                self.call(Request::Forget { consumer: consumer.into(), uid: None }, done)$(.$await)?
            }

            /// Removes another user's consumer. Only root and the daemon's user may do this.
            pub $($async)? fn forget_for(&self, consumer: &str, uid: u32) -> Result<(), Problem> {
                let request = Request::Forget { consumer: consumer.into(), uid: Some(uid) };
                self.call(request, done)$(.$await)?
            }

            /// Gives a new source its first position.
            #[doc(hidden)]
            pub $($async)? fn begin_source(&self, source: &str, position: &str) -> Result<(), Problem> {
                let request = Request::BeginSource { source: source.into(), position: position.into() };
                self.call(request, done)$(.$await)?
            }

            /// Removes a source's position: this user's, or for an administrator that of `uid`.
            #[doc(hidden)]
            pub $($async)? fn forget_source(&self, source: &str, uid: Option<u32>) -> Result<(), Problem> {
                self.call(Request::ForgetSource { source: source.into(), uid }, done)$(.$await)?
            }

            /// Seals the segment that is being written, and starts another. Only root and the
            /// daemon's user may do this.
            pub $($async)? fn rotate(&self) -> Result<(), Problem> {
                self.call(Request::Rotate, done)$(.$await)?
            }

            /// One step of `inkwal compact`.
            #[doc(hidden)]
            pub $($async)? fn compact_step(
                &self,
                before: Option<u64>,
            ) -> Result<inkwal_proto::Compacted, Problem> {
                self.call(Request::Compact { before }, single!(Compacted))$(.$await)?
            }

            /// Deletes the oldest segments permanently. Only root and the daemon's user may do
            /// this.
            pub $($async)? fn vacuum(&self, bounds: Vacuum) -> Result<Vacuumed, Problem> {
                self.call(bounds.request(), single!(Vacuumed))$(.$await)?
            }

            /// Returns a signed statement of the journal's history so far. Keep it on another
            /// machine, and you can later detect any change to that history.
            pub $($async)? fn checkpoint(&self) -> Result<String, Problem> {
                self.call(Request::Checkpoint, single!(Checkpoint))$(.$await)?
            }

            /// Returns a file that proves that the selected events are in the journal. The proof is
            /// tied to the given checkpoint, or else to a fresh one.
            pub $($async)? fn prove(
                &self,
                query: Query,
                checkpoint: Option<&str>,
            ) -> Result<Vec<u8>, Problem> {
                let checkpoint = checkpoint.map(String::from);
                let request = Request::Prove { query: query.0, checkpoint };
                self.call(request, |answer| Some(items(answer)?.concat()))$(.$await)?
            }

            /// Returns a small proof that the checkpoint `new`, or else a fresh one, extends the
            /// checkpoint `old`. The proof includes the newer checkpoint, and holds no events.
            ///
            /// It fails with [`WrongJournal`](crate::Reason::WrongJournal) if the journal has forked
            /// or was rolled back, and with [`Gone`](crate::Reason::Gone) if retention has dropped
            /// commits that came after `old`.
            pub $($async)? fn prove_consistency(
                &self,
                old: &str,
                new: Option<&str>,
            ) -> Result<String, Problem> {
                let (old, checkpoint) = (OldTree::Checkpoint(old.into()), new.map(String::from));
                let request = Request::ProveConsistency { old, checkpoint };
                self.call(request, single!(ConsistencyProof))$(.$await)?
            }

            /// Returns the body of a request that asks a witness at this size to cosign `new`.
            #[doc(hidden)]
            pub $($async)? fn prove_consistency_from_size(
                &self,
                old_size: u64,
                new: &str,
            ) -> Result<String, Problem> {
                let (old, checkpoint) = (OldTree::Size(old_size), Some(new.into()));
                let request = Request::ProveConsistency { old, checkpoint };
                self.call(request, single!(ConsistencyProof))$(.$await)?
            }
        }
    };
}

pub(crate) use {questions, single};
