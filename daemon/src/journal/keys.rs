//! Idempotency keys, for producers that restart and so cannot keep a counter.
//!
//! Each user has a window of their own, so nobody's traffic can push out another's key.

use std::collections::{BTreeMap, HashMap, VecDeque};

use inkwal_proto::units::micros;
use inkwal_proto::wire::Batch;
use inkwal_proto::{EventRef, Gap, Seq, SeqSet, hash};
use serde::{Deserialize, Serialize};

use super::outcome::Stored;
use crate::clock::{Age, Clock, Past, Timeline};
use crate::config::KeyWindow;
use crate::shares::{Account, may_grow};

const NAME: [u8; 32] = hash::domain("inkwal 1 key");
const CONTENT: [u8; 32] = hash::domain("inkwal 1 keyed batch");
/// Stands for the hash of a batch whose events were erased.
const ERASED_CONTENT: [u8; 16] = [0; 16];
/// All users together may hold this many keys, and twice `max_keys` more.
const COMMON_KEYS: u64 = 800_000;

/// The hashes of a key in its scope, and of the batch that came with it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Key {
    name: [u8; 16],
    pub(super) content: [u8; 16],
}

impl Key {
    /// Returns `None` if the batch has no first event to take the stream from.
    pub(super) fn new(account: Account, key: &str, batch: &[u8]) -> Option<Self> {
        let stream = EventRef::split(Batch(batch).next()?.ok()?).ok()?.stream;
        let mut name = blake3::Hasher::new_keyed(&NAME);
        match account {
            Account::User(uid) => name.update(&uid.to_le_bytes()),
            // No user has this uid, and no name of an account contains a byte that is not UTF-8.
            _ => name
                .update(&u32::MAX.to_le_bytes())
                .update(account.name().as_bytes())
                .update(&[0xff]),
        };
        name.update(&(stream.len() as u32).to_le_bytes());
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
    /// Where the key lies on the timeline of the replay that read it.
    #[serde(skip)]
    pub(super) elapsed_us: u64,
}

impl Used {
    /// Whether a batch with this hash repeats the key's. After an erasure, any batch does.
    pub(super) fn is_repeated_by(&self, content: [u8; 16]) -> bool {
        [content, ERASED_CONTENT].contains(&self.key.content)
    }

    /// Whether it still holds the hash of a batch with one of these events.
    pub(super) fn has_content_of(&self, events: &SeqSet) -> bool {
        let Stored { first, count, .. } = self.stored;
        self.key.content != ERASED_CONTENT
            && events.overlaps(first..Seq(first.0 + u64::from(count)))
    }
}

/// Whose a key is. That is not known for the keys in a snapshot that release 0.1 wrote.
pub(super) type Owner = Option<Account>;

/// The keys of one owner.
#[derive(Debug, Clone, Default)]
struct OwnKeys {
    /// Oldest first.
    used: VecDeque<Used>,
    /// How many have left the front of `used`.
    expired: usize,
    /// For each name, `expired` plus its place in `used`.
    places: HashMap<[u8; 16], usize>,
}

impl OwnKeys {
    fn push(&mut self, used: Used) {
        self.places.insert(used.key.name, self.expired + self.used.len());
        self.used.push_back(used);
    }

    fn pop(&mut self) {
        let Some(oldest) = self.used.pop_front() else { return };
        // The name may have expired before and been used again, and that later use must stay.
        if self.places.get(&oldest.key.name) == Some(&self.expired) {
            self.places.remove(&oldest.key.name);
        }
        self.expired += 1;
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Keys {
    owners: BTreeMap<Owner, OwnKeys>,
    count: usize,
    /// The time that the replayed part of the log covers.
    pub(super) timeline: Timeline,
}

/// What one look at the keys' ages found.
#[derive(Debug, Clone, Copy)]
pub(super) struct Expiry {
    /// How long it is until the next key expires.
    pub(super) next_in_us: u64,
    /// Whether a key is being kept that the wall clock alone would have expired.
    pub(super) is_disputed: bool,
}

impl Keys {
    /// The earlier use of this key's name, with this content or another.
    pub(super) fn look_up(&self, account: Account, key: &Key) -> Option<&Used> {
        [Some(account), None].into_iter().find_map(|owner| {
            let own = self.owners.get(&owner)?;
            own.used.get(own.places.get(&key.name)? - own.expired)
        })
    }

    pub(super) fn held_by(&self, account: Account) -> usize {
        self.owners.get(&Some(account)).map_or(0, |own| own.used.len())
    }

    /// Whether the account may store another key. At `max_keys` it always may, because the new
    /// key then takes the place of its oldest.
    pub(super) fn has_room(&self, account: Account, window: KeyWindow) -> bool {
        let held = self.held_by(account);
        let capacity = (window.count as u64).saturating_mul(2).saturating_add(COMMON_KEYS);
        held >= window.count || may_grow(held as u64, self.count as u64, capacity)
    }

    pub(super) fn record(&mut self, owner: Owner, used: Used) {
        self.owners.entry(owner).or_default().push(used);
        self.count += 1;
    }

    /// Forgets the owner's oldest keys until it has `max_keys`.
    pub(super) fn trim(&mut self, owner: Owner, max_keys: usize) {
        let Some(own) = self.owners.get_mut(&owner) else { return };
        let excess = own.used.len().saturating_sub(max_keys);
        (0..excess).for_each(|_| own.pop());
        self.count -= excess;
    }

    /// Forgets the hashes of the batches that had these events. Their keys still count.
    pub(super) fn erase_content(&mut self, erased: &SeqSet) {
        let all = self.owners.values_mut().flat_map(|own| &mut own.used);
        all.filter(|used| used.has_content_of(erased))
            .for_each(|used| used.key.content = ERASED_CONTENT);
    }

    /// Forgets the keys of events that are lost.
    pub(super) fn forget(&mut self, lost: Gap) {
        self.count = 0;
        for (owner, own) in std::mem::take(&mut self.owners) {
            let is_kept = |used: &Used| !(lost.first..=lost.last).contains(&used.stored.first);
            own.used.into_iter().filter(is_kept).for_each(|used| self.record(owner, used));
        }
    }

    /// Forgets the keys whose window has really passed.
    pub(super) fn expire(&mut self, window: KeyWindow, clock: &Clock) -> Expiry {
        let (lifetime_us, timeline) = (micros(window.age), self.timeline);
        let mut expiry = Expiry { next_in_us: lifetime_us, is_disputed: false };
        self.owners.retain(|_, own| {
            while let Some(oldest) = own.used.front() {
                let age = age_of(oldest, lifetime_us, timeline, clock);
                if age.proven_us <= lifetime_us {
                    expiry.next_in_us = expiry.next_in_us.min(lifetime_us - age.proven_us);
                    expiry.is_disputed |= age.is_disputed(lifetime_us);
                    break;
                }
                own.pop();
                self.count -= 1;
            }
            !own.used.is_empty()
        });
        expiry
    }

    /// Each account's number of keys, and the age of its oldest.
    pub(super) fn holders(&self, window: KeyWindow, clock: &Clock) -> Vec<(Account, usize, Age)> {
        Vec::from_iter(self.owners.iter().filter_map(|(owner, own)| {
            let age = age_of(own.used.front()?, micros(window.age), self.timeline, clock);
            Some(((*owner)?, own.used.len(), age))
        }))
    }

    /// Every key with its owner, in the order of the log.
    pub(super) fn in_order(&self) -> Vec<(Owner, &Used)> {
        let mut all = Vec::with_capacity(self.count);
        for (owner, own) in &self.owners {
            all.extend(own.used.iter().map(|used| (*owner, used)));
        }
        all.sort_by_key(|(_, used)| used.stored.first);
        all
    }

    /// Roughly its size in a snapshot.
    pub(super) fn size_bytes(&self) -> usize {
        88 * self.count
    }
}

fn age_of(used: &Used, lifetime_us: u64, timeline: Timeline, clock: &Clock) -> Age {
    let elapsed_us = timeline.elapsed_us.saturating_sub(used.elapsed_us);
    let past = Past { elapsed_us, last_us: timeline.last_us.unwrap_or(0) };
    clock.age(used.stored.first, used.time_us, lifetime_us, past)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn key(number: u64) -> Key {
        Key { name: u128::from(number).to_le_bytes(), content: [0; 16] }
    }

    #[test]
    fn users_who_fill_the_table_are_refused_first_and_push_out_no_key() {
        let window = KeyWindow { age: Duration::MAX, count: 100_000 };
        let (mut keys, ours) = (Keys::default(), Account::User(1));
        let mut store = |account, number| {
            let stored = Stored { first: Seq(number), count: 1, commit: Default::default() };
            keys.record(
                Some(account),
                Used { key: key(number), time_us: 0, stored, elapsed_us: 0 },
            );
        };
        store(ours, 0);
        (1..=20).for_each(|number| store(Account::User(2), number));
        // Other users hold the rest, up to ten keys short of the table's capacity.
        keys.count = 1_000_000 - 10;
        assert!(keys.has_room(ours, window) && !keys.has_room(Account::User(2), window));
        keys.trim(Some(Account::User(2)), 5);
        assert!(keys.look_up(ours, &key(0)).is_some());
    }
}
