//! JSON documents under keys: each event holds a whole document or a tombstone.

use std::collections::BTreeMap;

use super::ReplayError;
use super::scope::{END, Scope, number, scope_methods, text};
use crate::{AppendError, Client, Entry, Event, Problem, Query, Reason, Receipt, Seq, Value};
use crate::{DEFAULT_STREAM, compact_json};

const OPERATION: &str = "DOC_OP";
const KEY: &str = "DOC_KEY";
const SCHEMA: &str = "DOC_SCHEMA";
const BODY: &str = "DOC";

impl Client {
    /// The documents of a stream, which may hold other events too.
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

    /// Names the schema versions that the caller knows. A replay stops at any other.
    pub fn schemas(self, known: impl IntoIterator<Item = u32>) -> Self {
        Documents { schemas: Some(known.into_iter().collect()), ..self }
    }

    /// Inserts or replaces a document: any JSON value, with the version of its schema.
    pub fn put(&self, key: &str, schema: u32, json: &str) -> Result<Receipt, AppendError> {
        self.scope.client.append(&self.put_event(key, schema, json))
    }

    /// Stores a tombstone, whether or not the key has a document.
    pub fn delete(&self, key: &str) -> Result<Receipt, AppendError> {
        self.scope.client.append(&self.delete_event(key))
    }

    /// The event that [`put`](Self::put) stores, for a batch, a keyed append or the async client.
    pub fn put_event(&self, key: &str, schema: u32, json: &str) -> Event {
        self.event("put", key).field(SCHEMA, schema).with(BODY, Value::Json(&compact_json(json)))
    }

    /// The event that [`delete`](Self::delete) stores.
    pub fn delete_event(&self, key: &str) -> Event {
        self.event("delete", key)
    }

    /// The latest document under this key, found through the index. A loss that lies before it
    /// cannot have changed it, and so is no error.
    pub fn get(&self, key: &str) -> Result<Option<Document>, ReplayError> {
        let mut query = Query::new().matching(KEY, key).reverse().limit(1);
        // The match also finds events that only look alike, which a replay passes over.
        let latest = loop {
            match self.scope.read(query.clone()).next().transpose()? {
                Some(entry) if key_of(&entry) != Some(key) => query = query.seqs(..entry.seq()),
                latest => break latest,
            }
        };
        self.scope.vouch(latest.as_ref().map_or(Seq(0), Entry::seq), END)?;
        latest.map_or(Ok(None), |entry| self.understand(key, &entry))
    }

    /// Every live document.
    pub fn state(&self) -> Result<State, ReplayError> {
        let mut state = State::default();
        self.catch_up(&mut state).map(|()| state)
    }

    /// Every document that was live just after this event. The answer never changes, so an event
    /// that is yet to come is an error.
    pub fn state_at(&self, seq: Seq) -> Result<State, ReplayError> {
        let last = self.scope.client.status()?.last_seq;
        if seq > last {
            let message = format!("there is no event {seq} yet: the last is {last}");
            return Err(Problem::new(Reason::NotFound, message).into());
        }
        let mut state = State::default();
        self.replay(&mut state, seq).map(|()| state)
    }

    /// Applies the events that came since `state` was replayed, or on an error none of them.
    pub fn catch_up(&self, state: &mut State) -> Result<(), ReplayError> {
        self.replay(state, END)
    }

    fn replay(&self, state: &mut State, through: Seq) -> Result<(), ReplayError> {
        let (mut changes, mut malformed) = (BTreeMap::new(), BTreeMap::new());
        let mut last = state.through;
        for entry in self.scope.read(Query::new().seqs(Seq(last.0 + 1)..=through)) {
            let entry = entry?;
            last = entry.seq();
            let Some(key) = key_of(&entry) else { continue };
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
fn key_of(entry: &Entry) -> Option<&str> {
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
    /// Its key.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The version of its schema.
    pub fn schema(&self) -> u32 {
        self.schema
    }

    /// Its value, on one line, with its names in order and its numbers as they were written.
    pub fn json(&self) -> &str {
        &self.json
    }

    /// The event that stored it.
    pub fn seq(&self) -> Seq {
        self.seq
    }
}

/// The live documents of a stream at one point of the log.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct State {
    documents: BTreeMap<String, Document>,
    through: Seq,
}

impl State {
    /// The document under this key.
    pub fn get(&self, key: &str) -> Option<&Document> {
        self.documents.get(key)
    }

    /// The documents, sorted by the bytes of their keys.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Document> {
        self.documents.values()
    }

    /// The last event of the stream that was replayed, or 0.
    pub fn through(&self) -> Seq {
        self.through
    }
}
