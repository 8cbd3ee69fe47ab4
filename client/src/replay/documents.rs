//! JSON documents under keys: each event holds a whole document or a tombstone.

use std::collections::BTreeMap;

use super::ReplayError;
use super::scope::{END, Scope, number, scope_methods, text};
use crate::{AppendError, Client, Entry, Event, Problem, Query, Reason, Receipt, Seq, Value};
use crate::{DEFAULT_STREAM, compact_json};

const OPERATION: &str = "DOC_OP";
pub(crate) const KEY: &str = "DOC_KEY";
const SCHEMA: &str = "DOC_SCHEMA";
const BODY: &str = "DOC";

impl Client {
    /// Returns a handle to the documents of a stream. The stream may hold other events too.
    pub fn documents(&self, stream: &str) -> Documents {
        let stream = if stream.is_empty() { DEFAULT_STREAM } else { stream };
        Documents { scope: Scope::new(self, stream), schemas: None }
    }
}

/// Stores and replays the documents of one stream. The last event about a key wins.
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let settings = inkwal::Client::connect()?.documents("settings").own().schemas([1]);
/// settings.put("limits", 1, r#"{"daily": 500}"#)?;
/// if let Some(limits) = settings.get("limits")? {
///     println!("{}", limits.json());
/// }
/// # Ok(()) }
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Documents {
    scope: Scope,
    schemas: Option<Vec<u32>>,
}

impl Documents {
    scope_methods!();

    /// Sets the schema versions that you can read. A replay that meets any other fails with
    /// [`ReplayError::UnknownSchema`].
    pub fn schemas(self, known: impl IntoIterator<Item = u32>) -> Self {
        Documents { schemas: Some(known.into_iter().collect()), ..self }
    }

    /// Inserts or replaces a document. `json` is any JSON value, and `schema` is the version of its
    /// schema.
    pub fn put(&self, key: &str, schema: u32, json: &str) -> Result<Receipt, AppendError> {
        self.scope.client.append(&self.put_event(key, schema, json))
    }

    /// Deletes a document by storing a tombstone. It does so even if the key has no document.
    pub fn delete(&self, key: &str) -> Result<Receipt, AppendError> {
        self.scope.client.append(&self.delete_event(key))
    }

    /// Builds the event that [`put`](Self::put) would store. Use it in a batch, in a keyed append
    /// or with the async client.
    pub fn put_event(&self, key: &str, schema: u32, json: &str) -> Event {
        self.event("put", key).field(SCHEMA, schema).with(BODY, Value::Json(&compact_json(json)))
    }

    /// Builds the event that [`delete`](Self::delete) would store.
    pub fn delete_event(&self, key: &str) -> Event {
        self.event("delete", key)
    }

    /// Returns the latest document under this key. It uses the index, so it does not replay the
    /// stream.
    ///
    /// Events that were lost before the document was put cannot have changed it, so they cause no
    /// error.
    pub fn get(&self, key: &str) -> Result<Option<Document>, ReplayError> {
        let mut query = Query::new().matching(KEY, key).reverse().limit(1);
        // The match also finds events that only look alike, which a replay passes over.
        let latest = loop {
            match self.scope.read(query.clone()).next().transpose()? {
                Some(entry) if document_key(&entry) != Some(key) => {
                    query = query.seqs(..entry.seq())
                }
                latest => break latest,
            }
        };
        self.scope.vouch(latest.as_ref().map_or(Seq(0), Entry::seq), END)?;
        latest.map_or(Ok(None), |entry| self.understand(key, &entry))
    }

    /// Replays the stream, and returns every document that has not been deleted.
    pub fn state(&self) -> Result<State, ReplayError> {
        let mut state = State::default();
        self.catch_up(&mut state).map(|()| state)
    }

    /// Returns the documents as they were just after this event. It fails if the event does not
    /// exist yet, since the answer could still change.
    pub fn state_at(&self, seq: Seq) -> Result<State, ReplayError> {
        let last = self.scope.client.status()?.last_seq;
        if seq > last {
            let message = format!("there is no event {seq} yet: the last is {last}");
            return Err(Problem::new(Reason::NotFound, message).into());
        }
        let mut state = State::default();
        self.replay(&mut state, seq).map(|()| state)
    }

    /// Brings `state` up to date with the events that came since it was replayed. If it fails, it
    /// leaves `state` unchanged.
    pub fn catch_up(&self, state: &mut State) -> Result<(), ReplayError> {
        self.replay(state, END)
    }

    fn replay(&self, state: &mut State, through: Seq) -> Result<(), ReplayError> {
        let (mut changes, mut malformed) = (BTreeMap::new(), BTreeMap::new());
        let mut last = state.through;
        for entry in self.scope.read(Query::new().seqs(Seq(last.0 + 1)..=through)) {
            let entry = entry?;
            last = entry.seq();
            let Some(key) = document_key(&entry) else { continue };
            match self.understand(key, &entry) {
                // Nothing can be taken out of the log, so a later put or delete must mend it.
                Err(error @ ReplayError::Malformed { .. }) => {
                    malformed.insert(key.to_owned(), error);
                }
                change => {
                    malformed.remove(key);
                    changes.insert(key.to_owned(), change?);
                }
            }
        }
        self.scope.vouch(state.through, through)?;
        malformed.into_values().next().map_or(Ok(()), Err)?;
        for (key, change) in changes {
            match change {
                Some(document) => state.documents.insert(key, document),
                None => state.documents.remove(&key),
            };
        }
        state.through = last;
        Ok(())
    }

    /// The document that an entry stores, or `None` for a tombstone.
    fn understand(&self, key: &str, entry: &Entry) -> Result<Option<Document>, ReplayError> {
        let seq = entry.seq();
        match (text(entry, OPERATION), number(entry, SCHEMA), entry.get(BODY)) {
            (Some("delete"), ..) => Ok(None),
            (Some("put"), Some(schema), Some(Value::Json(json))) => {
                if self.schemas.as_ref().is_some_and(|known| !known.contains(&schema)) {
                    return Err(ReplayError::UnknownSchema { seq, schema });
                }
                Ok(Some(Document { key: key.into(), schema, json: json.into(), seq }))
            }
            _ => Err(ReplayError::Malformed { seq, key: key.into() }),
        }
    }

    fn event(&self, operation: &str, key: &str) -> Event {
        self.scope.event(format!("{operation} {key}")).field(OPERATION, operation).field(KEY, key)
    }
}

/// The key that an entry is about, if it is about a document at all.
pub(crate) fn document_key(entry: &Entry) -> Option<&str> {
    entry.get(OPERATION).and(text(entry, KEY))
}

/// A JSON value under a key.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Document {
    key: String,
    schema: u32,
    json: String,
    seq: Seq,
}

impl Document {
    /// Returns the document's key.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// Returns the version of the document's schema.
    pub fn schema(&self) -> u32 {
        self.schema
    }

    /// Returns the value as JSON on one line. Its names keep their order, and its numbers are as
    /// they were written.
    pub fn json(&self) -> &str {
        &self.json
    }

    /// Returns the sequence number of the event that stored the document.
    pub fn seq(&self) -> Seq {
        self.seq
    }
}

/// The documents that a stream held at one point in the journal.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct State {
    documents: BTreeMap<String, Document>,
    through: Seq,
}

impl State {
    /// Returns the document under this key.
    pub fn get(&self, key: &str) -> Option<&Document> {
        self.documents.get(key)
    }

    /// Returns the documents, sorted by the bytes of their keys.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Document> {
        self.documents.values()
    }

    /// Returns the sequence number of the last event that was replayed, or 0 if there was none.
    pub fn through(&self) -> Seq {
        self.through
    }
}
