//! Proves that one checkpoint extends another, with the consistency proof of RFC 6962.
//!
//! The text of a proof is the body of a request to a C2SP witness: the old size, the hashes, an
//! empty line and the new checkpoint.

use std::cmp::Ordering;
use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::proof::halves;
use super::{Checkpoint, VerifierKey, VerifyError};
use crate::{Hash, tree};

const START: &str = "old ";
const MALFORMED: VerifyError = VerifyError::Malformed("this is not a consistency proof");

/// A verified proof that a newer checkpoint covers all the history of an older one, unchanged.
///
/// It holds only a few hashes, and no events.
///
/// ```no_run
/// # fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # use inkwal_proto::{Checkpoint, ConsistencyProof, VerifierKey};
/// # use std::fs;
/// let key: VerifierKey = fs::read_to_string("inkwal.key")?.parse()?;
/// let old = Checkpoint::verify(fs::read("monday.checkpoint")?, &key)?;
/// let proof = ConsistencyProof::verify(fs::read("tuesday.proof")?, &old, &key)?;
/// fs::write("tuesday.checkpoint", proof.checkpoint_text())?;
/// # Ok(()) }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ConsistencyProof {
    checkpoint: Checkpoint,
    text: String,
}

impl ConsistencyProof {
    /// Checks that the proof's checkpoint is signed with `key`, and that it extends `old`.
    pub fn verify(
        proof: impl AsRef<[u8]>,
        old: &Checkpoint,
        key: &VerifierKey,
    ) -> Result<Self, VerifyError> {
        let (old_size, hashes, text) = parse(proof.as_ref()).ok_or(MALFORMED)?;
        let checkpoint = Checkpoint::verify(text, key)?;
        check_order(old, &checkpoint)?;
        if old_size != old.size() {
            return Err(VerifyError::NotExtended(
                "the proof starts from another checkpoint than the given one",
            ));
        }
        check_hashes(old, &checkpoint, &hashes)?;
        Ok(ConsistencyProof { checkpoint, text: format!("{}\n", text.trim_end_matches('\n')) })
    }

    /// Returns the newer checkpoint.
    pub fn checkpoint(&self) -> Checkpoint {
        self.checkpoint
    }

    /// Returns the newer checkpoint with its signatures. Keep it to check the next proof against.
    pub fn checkpoint_text(&self) -> &str {
        &self.text
    }
}

/// Tells a consistency proof from a proof of events by its first bytes.
pub fn is_consistency_proof(bytes: &[u8]) -> bool {
    bytes.starts_with(START.as_bytes())
}

/// Writes a proof from the roots of the [`subtrees`].
pub fn write(old_size: u64, hashes: &[Hash], checkpoint: &str) -> String {
    let lines: String = hashes.iter().map(|hash| STANDARD.encode(hash.0) + "\n").collect();
    format!("{START}{old_size}\n{lines}\n{}\n", checkpoint.trim_end_matches('\n'))
}

fn parse(proof: &[u8]) -> Option<(u64, Vec<Hash>, &str)> {
    let (head, checkpoint) = str::from_utf8(proof).ok()?.strip_prefix(START)?.split_once("\n\n")?;
    let mut lines = head.split('\n');
    let old_size = lines.next()?.parse().ok()?;
    let hashes = lines.map(|line| STANDARD.decode(line).ok()?.try_into().ok().map(Hash));
    Some((old_size, hashes.collect::<Option<_>>()?, checkpoint))
}

/// The ranges of commits whose roots make up a proof, in the proof's order.
pub fn subtrees(old_size: u64, new_size: u64) -> Vec<Range<u64>> {
    if old_size == 0 || old_size >= new_size {
        return Vec::new();
    }
    // Descend to the subtree that ends where the old tree does, and note each sibling on the way.
    let (mut range, mut path) = (0..new_size, Vec::new());
    while range.end != old_size {
        let [left, right] = halves(&range);
        let sibling;
        (range, sibling) = if old_size <= left.end { (left, right) } else { (right, left) };
        path.push(sibling);
    }
    // If that subtree is the whole old tree, the verifier has its root already.
    if range.start > 0 {
        path.push(range);
    }
    path.reverse();
    path
}

/// Fails if the two checkpoints alone show that `new` cannot extend `old`.
pub fn check_order(old: &Checkpoint, new: &Checkpoint) -> Result<(), VerifyError> {
    let why = if old.journal() != new.journal() {
        "the two checkpoints belong to different journals"
    } else if old.tree() != new.tree() {
        "a repair or a restore lost commits between the two checkpoints, so neither extends the other"
    } else if old.size() > new.size() {
        "the new checkpoint covers less than the old one: the journal was rolled back, or the two are swapped"
    } else {
        return Ok(());
    };
    Err(VerifyError::NotExtended(why))
}

/// Fails unless the same hashes add up to both roots.
pub fn check_hashes(
    old: &Checkpoint,
    new: &Checkpoint,
    hashes: &[Hash],
) -> Result<(), VerifyError> {
    let ranges = subtrees(old.size(), new.size());
    if ranges.len() != hashes.len() {
        return Err(VerifyError::Malformed("the consistency proof has the wrong number of hashes"));
    }
    let (mut old_root, mut new_root) = (old.root(), old.root());
    for (range, hash) in ranges.iter().zip(hashes) {
        match range.end.cmp(&old.size()) {
            Ordering::Equal => (old_root, new_root) = (*hash, *hash),
            Ordering::Less => {
                (old_root, new_root) = (tree::node(hash, &old_root), tree::node(hash, &new_root))
            }
            Ordering::Greater => new_root = tree::node(&new_root, hash),
        }
    }
    // Every tree extends the empty one.
    if old.size() == 0 || (old_root, new_root) == (old.root(), new.root()) {
        return Ok(());
    }
    Err(VerifyError::NotExtended(
        "the new checkpoint does not extend the old one: the history has forked, or the proof was changed",
    ))
}
