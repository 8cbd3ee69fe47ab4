//! Whose events a replay reads, and whether they are all still there.

use std::str::FromStr;

use super::ReplayError;
use crate::{Client, Entry, Event, Query, ReadError, Seq, sys};

#[derive(Debug, Clone)]
pub(super) struct Scope {
    pub(super) client: Client,
    /// Empty for every stream.
    stream: String,
    pub(super) writer: Option<u32>,
    pub(super) partial: bool,
}

impl Scope {
    pub(super) fn new(client: &Client, stream: &str) -> Self {
        Scope { client: client.clone(), stream: stream.into(), writer: None, partial: false }
    }

    /// An event of the stream with this message.
    pub(super) fn event(&self, message: String) -> Event {
        Event::message(message).in_stream(&self.stream)
    }

    /// The entries of the scope that `query` selects. Call [`vouch`](Self::vouch) afterwards.
    pub(super) fn read(
        &self,
        mut query: Query,
    ) -> impl Iterator<Item = Result<Entry, ReplayError>> + use<> {
        if !self.stream.is_empty() {
            query = query.stream(&self.stream);
        }
        if let Some(uid) = self.writer {
            query = query.matching("_UID", uid.to_string());
        }
        self.client.read(query).filter_map(|item| match item {
            Ok(entry) => Some(Ok(entry)),
            Err(ReadError::Gap(_)) => None,
            Err(ReadError::Failed(problem)) => Some(Err(problem.into())),
        })
    }

    /// Fails unless a read saw every event of the scope past `after` and up to `through`. It comes
    /// after the read, since retention may strike while that runs.
    pub(super) fn vouch(&self, after: Seq, through: Seq) -> Result<(), ReplayError> {
        if self.partial {
            return Ok(());
        }
        let mut history = self.client.history(&self.stream)?;
        if history.own_only && self.writer != Some(sys::user_id()) {
            return Err(ReplayError::Hidden);
        }
        history.dropped_through.take_if(|dropped| *dropped <= after || through <= after);
        history.lost.retain(|gap| gap.last > after && gap.first <= through);
        if history.dropped_through.is_some() || !history.lost.is_empty() {
            return Err(ReplayError::Incomplete(history));
        }
        Ok(())
    }
}

/// Later than every event.
pub(super) const END: Seq = Seq(u64::MAX);

/// A field of an entry as text.
pub(super) fn text<'a>(entry: &'a Entry, name: &str) -> Option<&'a str> {
    str::from_utf8(entry.get(name)?.as_bytes()).ok()
}

/// A field of an entry as a number.
pub(super) fn number<T: FromStr>(entry: &Entry, name: &str) -> Option<T> {
    text(entry, name)?.parse().ok()
}

/// Defines the methods that narrow the `scope` of a handle.
macro_rules! scope_methods {
    () => {
        /// Replays only the events that this user sent, as the kernel reported it. By default, a
        /// replay includes the events of everyone who may append to the stream.
        pub fn written_by(mut self, uid: u32) -> Self {
            self.scope.writer = Some(uid);
            self
        }

        /// Replays only the events that this process's user sent.
        ///
        /// Use this for a service's own state. No other user can then change that state, and the
        /// service needs no right to read other users' events.
        ///
        /// In a user namespace, call [`written_by`](Self::written_by) instead, with the uid that
        /// the daemon sees.
        pub fn own(self) -> Self {
            self.written_by($crate::sys::user_id())
        }

        /// Answers from the events that are left and that this user may read, instead of failing
        /// with [`ReplayError::Incomplete`] or [`ReplayError::Hidden`].
        pub fn partial(mut self) -> Self {
            self.scope.partial = true;
            self
        }
    };
}

pub(super) use scope_methods;
