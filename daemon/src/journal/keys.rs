//! Idempotency keys, for producers that restart and so cannot keep a counter.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use inkwal_proto::wire::Batch;
use inkwal_proto::{EventRef, Gap, hash};
use serde::{Deserialize, Serialize};

use super::outcome::Stored;
use crate::config::KeyWindow;

const NAME: [u8; 32] = hash::domain("inkwal 1 key");
const CONTENT: [u8; 32] = hash::domain("inkwal 1 keyed batch");

/// The hashes of a key in its scope, and of the batch that came with it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Key {
    name: [u8; 16],
    pub(super) content: [u8; 16],
}

impl Key {
    /// `None` if the batch has no first event to take the stream from.
    pub(super) fn new(uid: u32, key: &str, batch: &[u8]) -> Option<Self> {
        let stream = EventRef::split(Batch(batch).next()?.ok()?).ok()?.stream;
        let mut name = blake3::Hasher::new_keyed(&NAME);
        name.update(&uid.to_le_bytes()).update(&(stream.len() as u32).to_le_bytes());
        let name = name.update(stream).update(key.as_bytes()).finalize();
        let content = blake3::keyed_hash(&CONTENT, batch);
        Some(Key {
            name: *name.as_bytes().first_chunk()?,
            content: *content.as_bytes().first_chunk()?,
        })
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Used {
    pub(super) key: Key,
    pub(super) time_us: u64,
    pub(super) stored: Stored,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Keys {
    /// Oldest first.
    used: VecDeque<Used>,
    /// How many have left the front of `used`.
    #[serde(skip)]
    expired: usize,
    /// For each name, `expired` plus its place in `used`.
    #[serde(skip)]
    places: HashMap<[u8; 16], usize>,
}

impl Keys {
    /// Rebuilds what a snapshot leaves out.
    pub(super) fn reindex(&mut self) {
        self.places = self.used.iter().map(|used| used.key.name).zip(self.expired..).collect();
    }

    /// The earlier use of this key's name, with this content or another.
    pub(super) fn look_up(&self, key: &Key) -> Option<&Used> {
        self.used.get(self.places.get(&key.name)? - self.expired)
    }

    pub(super) fn record(&mut self, used: Used) {
        self.places.insert(used.key.name, self.expired + self.used.len());
        self.used.push_back(used);
    }

    /// Forgets the keys of events that are lost.
    pub(super) fn forget(&mut self, lost: Gap) {
        self.used.retain(|used| !(lost.first..=lost.last).contains(&used.stored.first));
        self.reindex();
    }

    pub(super) fn expire(&mut self, window: KeyWindow, now_us: u64) {
        while let Some(oldest) = self.used.front() {
            let age = Duration::from_micros(now_us.saturating_sub(oldest.time_us));
            if age <= window.age && self.used.len() <= window.count {
                break;
            }
            // Under a narrower window it may have expired before, and been used anew.
            if self.places.get(&oldest.key.name) == Some(&self.expired) {
                self.places.remove(&oldest.key.name);
            }
            self.used.pop_front();
            self.expired += 1;
        }
    }

    /// Roughly its size in a snapshot.
    pub(super) fn size_bytes(&self) -> usize {
        80 * self.used.len()
    }
}
