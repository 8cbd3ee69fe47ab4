//! The head: a signed mark of how far the log is known to be durable, in two slots.

use std::path::Path;

use ed25519_dalek::{Signature, VerifyingKey};
use inkwal_proto::{Hash, JournalId, Seq, VerifierKey};

use super::codec::{Kind, Put, Take};
use super::identity::Identity;
use super::layout::SegmentId;
use super::tip::{Tip, TreeId};
use crate::{Damage, Error};

/// Each slot has a block to itself, so that tearing one spares the other.
pub const HEAD_SLOT_BYTES: usize = 4096;

const KIND: Kind = Kind { magic: *b"INKWALHD", name: "the head mark", newest: 1 };
const SIGNED_BYTES: usize = 176;
const USED_BYTES: usize = SIGNED_BYTES + 64 + 4;

/// A [`Tip`], with its tree summed up by the root.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Mark {
    pub segment: SegmentId,
    pub offset: u64,
    pub next_seq: Seq,
    pub hash: Hash,
    pub tree: TreeId,
    pub tree_size: u64,
    pub root: Hash,
}

impl From<&Tip> for Mark {
    fn from(tip: &Tip) -> Self {
        let Tip { segment, offset, next_seq, hash, tree, ref frontier } = *tip;
        let (tree_size, root) = (frontier.size(), frontier.root());
        Mark { segment, offset, next_seq, hash, tree, tree_size, root }
    }
}

/// One slot's content.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Head {
    pub journal: JournalId,
    /// Rises with each write. Its lowest bit is the slot.
    pub generation: u64,
    /// Whether the writer stopped here on purpose.
    pub clean: bool,
    pub mark: Mark,
    pub public_key: [u8; 32],
}

impl Head {
    pub fn new(identity: &Identity, generation: u64, mark: Mark, clean: bool) -> Self {
        Head {
            journal: identity.journal,
            generation,
            clean,
            mark,
            public_key: identity.public_key(),
        }
    }

    /// The key that it claims to be signed with.
    pub fn verifier_key(&self) -> VerifierKey {
        VerifierKey::new(self.journal, self.public_key)
    }

    pub fn slot_offset(&self) -> u64 {
        self.generation % 2 * HEAD_SLOT_BYTES as u64
    }

    /// One slot.
    pub fn encode(&self, identity: &Identity) -> Vec<u8> {
        let mark = &self.mark;
        let mut out = KIND.begin(1);
        out.put_u32(self.clean.into()).put(&self.journal.0).put_u64(self.generation);
        out.put_u64(mark.segment.0).put_u64(mark.offset).put_u64(mark.next_seq.0).put(&mark.hash.0);
        out.put_u64(mark.tree.0).put_u64(mark.tree_size).put(&mark.root.0).put(&self.public_key);
        debug_assert_eq!(out.len(), SIGNED_BYTES);
        let signature = identity.sign(&out);
        out.put(&signature).put_crc();
        out.resize(HEAD_SLOT_BYTES, 0);
        out
    }

    /// A whole file, with the same mark in both slots.
    pub fn encode_file(identity: &Identity, mark: Mark) -> Vec<u8> {
        [0, 1]
            .map(|generation| Head::new(identity, generation, mark, true).encode(identity))
            .concat()
    }

    /// Both slots of a file: `Err` for one that is torn or rotten, and else whether it is signed by
    /// the key that it names.
    pub fn decode_slots(path: &Path, bytes: &[u8]) -> [Result<(Head, bool), Error>; 2] {
        [0, HEAD_SLOT_BYTES].map(|at| {
            let slot = bytes.get(at..at + USED_BYTES).unwrap_or_default();
            KIND.open(path, slot, |body| {
                let head = Head::read(body)?;
                let signature = Signature::from_bytes(&body.array()?);
                let key = VerifyingKey::from_bytes(&head.public_key);
                let signed =
                    key.and_then(|key| key.verify_strict(&slot[..SIGNED_BYTES], &signature));
                Some((head, signed.is_ok()))
            })
        })
    }

    /// The newer of a file's whole slots. A crash can tear a slot but cannot forge one, so a whole
    /// slot that `public_key` did not sign is damage.
    pub fn decode(path: &Path, bytes: &[u8], public_key: Option<[u8; 32]>) -> Result<Head, Error> {
        let slots = match Head::decode_slots(path, bytes) {
            [Err(error), Err(_)] => return Err(error),
            [Ok(slot), Err(_)] | [Err(_), Ok(slot)] => [slot, slot],
            [Ok(first), Ok(second)] => [first, second],
        };
        for (head, signed) in slots {
            if !signed || public_key.is_some_and(|key| key != head.public_key) {
                let what = "the head mark is not signed with this journal's key";
                return Err(Damage::new(path, head.slot_offset(), what).into());
            }
        }
        Ok(std::cmp::max_by_key(slots[0].0, slots[1].0, |head| head.generation))
    }

    fn read(body: &mut &[u8]) -> Option<Self> {
        Some(Head {
            clean: body.u32()? == 1,
            journal: JournalId(body.array()?),
            generation: body.u64()?,
            mark: Mark {
                segment: SegmentId(body.u64()?),
                offset: body.u64()?,
                next_seq: Seq(body.u64()?),
                hash: Hash(body.array()?),
                tree: TreeId(body.u64()?),
                tree_size: body.u64()?,
                root: Hash(body.array()?),
            },
            public_key: body.array()?,
        })
    }
}
