//! The BLAKE3 hashes over a journal's content. Each use has its own key, so none can pass for
//! another, and none depends on where in a file the content lies.

use crate::{BootId, Hash, JournalId, Seq};

/// The random bytes that keep a leaf from giving away a guessable event.
pub type Nonce = [u8; 16];

const START: [u8; 32] = domain("inkwal 1 start");
const SENDER: [u8; 32] = domain("inkwal 1 sender");
/// The key of [`leaf`].
pub const LEAF: [u8; 32] = domain("inkwal 1 leaf");
pub(crate) const LEAVES: [u8; 32] = domain("inkwal 1 leaves");
const NOTES: [u8; 32] = domain("inkwal 1 notes");
const COMMIT: [u8; 32] = domain("inkwal 1 commit");

/// A BLAKE3 key: the name, then zeros.
pub const fn domain(name: &str) -> [u8; 32] {
    let mut key = [0; 32];
    key.split_at_mut(name.len()).0.copy_from_slice(name.as_bytes());
    key
}

fn finish(hasher: &blake3::Hasher) -> Hash {
    Hash(hasher.finalize().into())
}

/// What a journal's first commit has for a previous hash.
pub fn chain_start(journal: JournalId) -> Hash {
    Hash(blake3::keyed_hash(&START, &journal.0).into())
}

/// Stands for a sender's encoded fields in each of its leaves.
pub fn sender(fields: &[u8]) -> Hash {
    Hash(blake3::keyed_hash(&SENDER, fields).into())
}

/// Stands for one encoded event in its commit's hash.
pub fn leaf(nonce: &Nonce, sender: &Hash, event: &[u8]) -> Hash {
    let mut hasher = blake3::Hasher::new_keyed(&LEAF);
    if event.len() < 2 * blake3::CHUNK_LEN {
        return finish(hasher.update(nonce).update(&sender.0).update(event));
    }
    // BLAKE3 hashes chunks side by side only within one input that starts on a chunk. So the short
    // parts are joined with enough of the event to fill its widest registers.
    let front_bytes = 16 * blake3::CHUNK_LEN - nonce.len() - sender.0.len();
    let (front, rest) = event.split_at(front_bytes.min(event.len()));
    finish(hasher.update(&[nonce, &sender.0[..], front].concat()).update(rest))
}

/// Hashes a commit's notes, each behind its length.
#[derive(Debug, Clone)]
pub struct Notes(blake3::Hasher);

impl Default for Notes {
    fn default() -> Self {
        Notes(blake3::Hasher::new_keyed(&NOTES))
    }
}

impl Notes {
    pub fn add(&mut self, note: &[u8]) {
        self.0.update(&(note.len() as u32).to_le_bytes()).update(note);
    }

    pub fn finish(&self) -> Hash {
        finish(&self.0)
    }
}

/// All that a commit's hash covers.
#[derive(Debug, Clone, Copy)]
pub struct Commit<'a> {
    pub previous: Hash,
    pub first_seq: Seq,
    pub time_us: u64,
    pub boot: BootId,
    pub notes: Hash,
    pub leaves: &'a [[u8; 32]],
}

impl Commit<'_> {
    pub fn hash(&self) -> Hash {
        // The leaves go in as one input that starts on a chunk, which lets BLAKE3 use SIMD.
        self.hash_with(blake3::keyed_hash(&LEAVES, self.leaves.as_flattened()))
    }

    /// For a proof, which has the hash of the leaves but not all of them.
    pub(crate) fn hash_with(&self, leaves: blake3::Hash) -> Hash {
        let mut hasher = blake3::Hasher::new_keyed(&COMMIT);
        hasher.update(&self.previous.0);
        hasher.update(&self.first_seq.0.to_le_bytes()).update(&self.time_us.to_le_bytes());
        finish(hasher.update(&self.boot.0).update(&self.notes.0).update(leaves.as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_leaf_of_any_size_is_the_hash_of_its_parts_in_a_row() {
        let (nonce, sender) = ([1; 16], Hash([2; 32]));
        for size in [0, 2047, 2048, 16_335, 16_336, 16_337, 70_000] {
            let event = Vec::from_iter((0..size).map(|at: u32| (at % 251) as u8));
            let whole = [&nonce, &sender.0[..], &event].concat();
            assert_eq!(
                leaf(&nonce, &sender, &event).0,
                *blake3::keyed_hash(&LEAF, &whole).as_bytes()
            );
        }
    }
}
