//! Checking a proof. Everything that it gives back went into the hash that the checkpoint signs.

use std::ops::Range;
use std::sync::Arc;

use blake3::hazmat::{ChainingValue, Mode, merge_subtrees_non_root, merge_subtrees_root};

use super::{CHUNK_LEAVES, HIDDEN, MAGIC, OPEN, SAME_SENDER, VERSION, chaining_value, halves};
use crate::fields::take_prefixed;
use crate::hash::{self, LEAVES};
use crate::{BootId, Checkpoint, Context, Entry, Event, Hash, JournalId, Receipt, Seq, tree};
use crate::{VerifierKey, VerifyError};

/// Events that are known to be in a journal's signed history.
///
/// It shows that these events are in the journal, not that no others fit the query that chose them.
///
/// ```
/// # use inkwal_proto::{Proof, Receipt, VerifierKey, VerifyError};
/// // `file` is what `Client::prove` gave for the receipt's sequence numbers.
/// fn check(file: &[u8], key: &VerifierKey, receipt: &Receipt) -> Result<(), VerifyError> {
///     let proof = Proof::verify(file, key)?;
///     for entry in proof.check_receipt(receipt)? {
///         println!("{} is {:?}", entry.seq(), entry.event());
///     }
///     Ok(())
/// }
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Proof {
    checkpoint: Checkpoint,
    note: String,
    entries: Vec<Entry>,
}

impl Proof {
    /// Checks a proof file. It needs neither the daemon nor the journal.
    pub fn verify(file: &[u8], key: &VerifierKey) -> Result<Self, VerifyError> {
        let mut input = Input(file);
        let (checkpoint, note) = input.start(key)?;
        let mut commits = Commits { input, journal: key.journal(), entries: Vec::new() };
        let root = commits.subtree(0..checkpoint.size()).ok_or(BROKEN)?;
        if root != checkpoint.root() {
            return Err(VerifyError::NotSigned);
        }
        if !commits.input.0.is_empty() || commits.entries.is_empty() {
            return Err(BROKEN);
        }
        Ok(Proof { checkpoint, note, entries: commits.entries })
    }

    /// Checks how a proof file starts, so that a wrong file need not be read to its end.
    #[doc(hidden)]
    pub fn check_start(first_bytes: &[u8], key: &VerifierKey) -> Result<(), VerifyError> {
        Input(first_bytes).start(key).map(drop)
    }

    /// The checkpoint that signs its events.
    pub fn checkpoint(&self) -> Checkpoint {
        self.checkpoint
    }

    /// That checkpoint with its signatures, among which a witness's may be.
    pub fn checkpoint_text(&self) -> &str {
        &self.note
    }

    /// Its events, oldest first. There is at least one.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// The events of a receipt's batch, if the proof holds them all, in the very commit that the
    /// receipt names. That commit's hash covers all history before it too.
    pub fn check_receipt(&self, receipt: &Receipt) -> Result<&[Entry], VerifyError> {
        let rest = &self.entries[self.entries.partition_point(|e| e.seq() < receipt.seq())..];
        let is_promised = |(entry, seq): (&Entry, Seq)| {
            entry.seq() == seq && entry.commit_hash() == receipt.commit_hash()
        };
        rest.get(..receipt.count() as usize)
            .filter(|batch| !batch.is_empty() && batch.iter().zip(receipt.seqs()).all(is_promised))
            .ok_or(VerifyError::OtherHistory)
    }
}

const BROKEN: VerifyError = VerifyError::Malformed("the proof is cut off or malformed");

struct Input<'a>(&'a [u8]);

impl<'a> Input<'a> {
    /// Reads all that comes before the tree of commits.
    fn start(&mut self, key: &VerifierKey) -> Result<(Checkpoint, String), VerifyError> {
        if self.array() != Some(MAGIC) {
            return Err(VerifyError::Malformed("this is not a proof"));
        }
        if self.array().ok_or(BROKEN)? != VERSION.to_le_bytes() {
            return Err(VerifyError::Malformed("the proof is in a format that this build lacks"));
        }
        let note = self.prefixed().ok_or(BROKEN)?;
        Ok((Checkpoint::verify(note, key)?, String::from_utf8_lossy(note).into_owned()))
    }

    fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn prefixed(&mut self) -> Option<&'a [u8]> {
        take_prefixed(&mut self.0).ok()
    }
}

/// Reads the tree of commits. The signed size fixes its shape, and so bounds the recursion.
struct Commits<'a> {
    input: Input<'a>,
    journal: JournalId,
    entries: Vec<Entry>,
}

impl Commits<'_> {
    fn subtree(&mut self, range: Range<u64>) -> Option<Hash> {
        match (self.input.array()?, range.end - range.start) {
            ([HIDDEN], _) => self.input.array().map(Hash),
            ([OPEN], 1) => Some(tree::leaf(&self.commit()?)),
            ([OPEN], 2..) => {
                let [left, right] = halves(&range);
                Some(tree::node(&self.subtree(left)?, &self.subtree(right)?))
            }
            _ => None,
        }
    }

    fn commit(&mut self) -> Option<Hash> {
        let input = &mut self.input;
        let commit = hash::Commit {
            previous: Hash(input.array()?),
            first_seq: Seq(u64::from_le_bytes(input.array()?)),
            time_us: u64::from_le_bytes(input.array()?),
            boot: BootId(input.array()?),
            notes: Hash(input.array()?),
            leaves: &[],
        };
        let count = u32::from_le_bytes(input.array()?);
        let mut leaves = Leaves { input, sender: None, shown: Vec::new() };
        let hash = commit.hash_with(leaves.root(count.into())?);

        let (journal, time_us, boot) = (self.journal, commit.time_us, commit.boot);
        let mut context = None;
        for (index, sender, event) in leaves.shown {
            if let Some(sender) = sender.map(<[u8]>::to_vec) {
                context = Some(Arc::new(Context { journal, time_us, boot, commit: hash, sender }));
            }
            let seq = Seq(commit.first_seq.0.checked_add(index)?);
            self.entries.push(Entry::new(seq, context.clone()?, Event::decode(event).ok()?));
        }
        Some(hash)
    }
}

/// Reads one commit's leaves. BLAKE3 hashes each chunk together with its number, so an event cannot
/// be moved to another place, and so to another sequence number.
struct Leaves<'a, 'b> {
    input: &'b mut Input<'a>,
    sender: Option<Hash>,
    shown: Vec<ShownLeaf<'a>>,
}

/// An event's place, its sender unless that is the one before, and itself.
type ShownLeaf<'a> = (u64, Option<&'a [u8]>, &'a [u8]);

impl Leaves<'_, '_> {
    fn root(&mut self, count: u64) -> Option<blake3::Hash> {
        self.input.array().filter(|mark| *mark == [OPEN])?;
        if count <= CHUNK_LEAVES {
            return Some(blake3::keyed_hash(&LEAVES, self.chunk(0..count)?.as_flattened()));
        }
        let (left, right) = self.both(0..count)?;
        Some(merge_subtrees_root(&left, &right, Mode::KeyedHash(&LEAVES)))
    }

    fn subtree(&mut self, range: Range<u64>) -> Option<ChainingValue> {
        match self.input.array()? {
            [HIDDEN] => self.input.array(),
            [OPEN] if range.end - range.start <= CHUNK_LEAVES => {
                Some(chaining_value(range.start, &self.chunk(range)?))
            }
            [OPEN] => {
                let (left, right) = self.both(range)?;
                Some(merge_subtrees_non_root(&left, &right, Mode::KeyedHash(&LEAVES)))
            }
            _ => None,
        }
    }

    fn both(&mut self, range: Range<u64>) -> Option<(ChainingValue, ChainingValue)> {
        let [left, right] = halves(&range);
        Some((self.subtree(left)?, self.subtree(right)?))
    }

    fn chunk(&mut self, range: Range<u64>) -> Option<Vec<[u8; 32]>> {
        range.map(|index| self.leaf(index)).collect()
    }

    fn leaf(&mut self, index: u64) -> Option<[u8; 32]> {
        let sender = match self.input.array()? {
            [HIDDEN] => return self.input.array(),
            [OPEN] => Some(self.input.prefixed()?),
            [SAME_SENDER] => None,
            _ => return None,
        };
        self.sender = sender.map(hash::sender).or(self.sender);
        let (nonce, event) = (self.input.array()?, self.input.prefixed()?);
        self.shown.push((index, sender, event));
        Some(hash::leaf(&nonce, &self.sender?, event).0)
    }
}
