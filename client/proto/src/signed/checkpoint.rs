//! A C2SP checkpoint: an origin, a tree's size and its root, as a signed note.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{VerifierKey, VerifyError};
use crate::{Hash, JournalId};

pub(super) const MALFORMED: VerifyError = VerifyError::Malformed("this is not a checkpoint");

/// A journal's signed word on all of its history up to some commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Checkpoint {
    journal: JournalId,
    tree: u64,
    size: u64,
    root: Hash,
}

impl Checkpoint {
    /// No checkpoint's text is longer. It leaves room for the signatures of many witnesses.
    pub const MAX_BYTES: usize = 256 << 10;

    /// Reads a checkpoint's text and checks its signature. Signatures by other keys, such as a
    /// witness's, are passed over.
    pub fn verify(note: impl AsRef<[u8]>, key: &VerifierKey) -> Result<Self, VerifyError> {
        let (text, signatures) = split_note(note.as_ref()).ok_or(MALFORMED)?;
        let (name, id) = (key.name(), key.id());
        let mut signed = false;
        for line in signatures.split_terminator('\n') {
            let (signer, bytes) = split_signature(line).ok_or(MALFORMED)?;
            match bytes.strip_prefix(&id).filter(|_| signer == name) {
                Some(signature) if key.has_signed(text, signature) => signed = true,
                Some(_) => return Err(VerifyError::BadSignature),
                None => {}
            }
        }
        let checkpoint = Checkpoint::parse(text).ok_or(MALFORMED)?;
        let ours = signed && checkpoint.journal == key.journal();
        ours.then_some(checkpoint).ok_or(VerifyError::OtherKey)
    }

    /// The journal that signed it.
    pub fn journal(&self) -> JournalId {
        self.journal
    }

    /// Names the tree. It changes when a repair loses commits, and sizes count from 0 again.
    pub fn origin(&self) -> String {
        match self.tree {
            0 => format!("inkwal/{}", self.journal),
            tree => format!("inkwal/{}/{tree:016x}", self.journal),
        }
    }

    /// How many commits the tree holds. A commit holds any number of events.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The tree's root hash.
    pub fn root(&self) -> Hash {
        self.root
    }

    #[doc(hidden)]
    pub fn new(journal: JournalId, tree: u64, size: u64, root: Hash) -> Self {
        Checkpoint { journal, tree, size, root }
    }

    #[doc(hidden)]
    pub fn tree(&self) -> u64 {
        self.tree
    }

    /// Its text, signed by `sign` with the secret half of `key`.
    #[doc(hidden)]
    pub fn sign(&self, key: &VerifierKey, sign: impl FnOnce(&[u8]) -> [u8; 64]) -> String {
        let text = format!("{}\n{}\n{}\n", self.origin(), self.size, STANDARD.encode(self.root.0));
        let signature = STANDARD.encode([&key.id()[..], &sign(text.as_bytes())].concat());
        format!("{text}\n\u{2014} {} {signature}\n", key.name())
    }

    /// Lines after the third are extensions, which a later version may add.
    fn parse(text: &str) -> Option<Self> {
        let mut lines = text.split('\n');
        let origin = lines.next()?.strip_prefix("inkwal/")?;
        let (journal, tree) = origin.split_once('/').unwrap_or((origin, "0"));
        Some(Checkpoint {
            journal: journal.parse().ok()?,
            tree: u64::from_str_radix(tree, 16).ok()?,
            size: lines.next()?.parse().ok()?,
            root: Hash(STANDARD.decode(lines.next()?).ok()?.try_into().ok()?),
        })
    }
}

/// The text, with its last newline, and the lines of signatures.
pub(super) fn split_note(note: &[u8]) -> Option<(&str, &str)> {
    let plain = note.iter().all(|byte| *byte >= b' ' || *byte == b'\n');
    let note =
        str::from_utf8(note).ok().filter(|_| plain && note.len() <= Checkpoint::MAX_BYTES)?;
    // A shell's `$(...)` takes the last newline away, and its `echo` may add one.
    let note = note.trim_end_matches('\n');
    let blank = note.rfind("\n\n")?;
    Some((&note[..=blank], &note[blank + 2..]))
}

pub(super) fn split_signature(line: &str) -> Option<(&str, Vec<u8>)> {
    let (name, signature) = line.strip_prefix("\u{2014} ")?.split_once(' ')?;
    Some((name, STANDARD.decode(signature).ok()?))
}

#[cfg(test)]
mod tests {
    use ed25519_dalek::{Signer, SigningKey};

    use super::*;

    fn signed(checkpoint: &Checkpoint, secret: u8) -> (String, VerifierKey) {
        let secret = SigningKey::from_bytes(&[secret; 32]);
        let key = VerifierKey::new(checkpoint.journal, secret.verifying_key().to_bytes());
        (checkpoint.sign(&key, |text| secret.sign(text).to_bytes()), key)
    }

    fn sample(tree: u64) -> Checkpoint {
        Checkpoint::new(JournalId([7; 16]), tree, 41, Hash([9; 32]))
    }

    #[test]
    fn a_checkpoint_reads_back_under_its_key_and_no_other() {
        for checkpoint in [sample(0), sample(0xabc)] {
            let (note, key) = signed(&checkpoint, 1);
            assert_eq!(Checkpoint::verify(&note, &key), Ok(checkpoint));
            assert_eq!(Checkpoint::verify(note.trim_end(), &key), Ok(checkpoint));
            let (_, other) = signed(&checkpoint, 2);
            assert_eq!(Checkpoint::verify(&note, &other), Err(VerifyError::OtherKey));
        }
    }

    #[test]
    fn any_flipped_bit_of_a_checkpoint_makes_it_fail() {
        let (note, key) = signed(&sample(0), 1);
        for bit in 0..note.len() * 8 {
            let mut changed = note.clone().into_bytes();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(Checkpoint::verify(&changed, &key).is_err(), "bit {bit}");
        }
    }

    #[test]
    fn a_witness_may_add_its_signature() {
        let (note, key) = signed(&sample(0), 1);
        let cosigned = format!("{note}\u{2014} example.org/witness {}\n", STANDARD.encode([3; 76]));
        assert_eq!(Checkpoint::verify(cosigned, &key), Ok(sample(0)));
    }

    #[test]
    fn a_key_reads_back_and_a_slip_in_it_is_caught() {
        let (_, key) = signed(&sample(0), 1);
        let text = key.to_string();
        assert_eq!(format!("{text}\n").parse(), Ok(key));
        for at in 0..text.len() {
            let mut slipped = text.clone();
            slipped.replace_range(at..=at, if &text[at..=at] == "1" { "2" } else { "1" });
            assert!(slipped.parse::<VerifierKey>().is_err(), "{slipped}");
        }
    }
}
