//! The journal's id and its secret, from which come the signing key and the key of the tags.

use std::path::Path;

use ed25519_dalek::{Signer, SigningKey};
use inkwal_proto::{JournalId, VerifierKey};

use super::codec::{Kind, Put, Take};
use crate::Error;
use crate::entropy::Entropy;

const KIND: Kind = Kind { magic: *b"INKWALID", name: "an identity", newest: 1 };

/// Proves that bytes were written by a holder of the identity.
pub(crate) type Tag = [u8; 32];

/// What makes a journal this journal.
#[derive(Clone)]
pub struct Identity {
    /// Its id.
    pub journal: JournalId,
    signing_key: SigningKey,
    tag_key: [u8; 32],
}

impl Identity {
    fn new(journal: JournalId, secret: [u8; 32]) -> Self {
        let tag_key = blake3::derive_key("inkwal 1 tag key", &secret);
        Identity { journal, signing_key: SigningKey::from_bytes(&secret), tag_key }
    }

    pub(crate) fn generate(entropy: &mut Entropy) -> Self {
        Identity::new(JournalId(entropy.take()), entropy.take())
    }

    pub(crate) fn decode(path: &Path, bytes: &[u8]) -> Result<Self, Error> {
        let read = |body: &mut &[u8]| Some(Identity::new(JournalId(body.array()?), body.array()?));
        KIND.open(path, bytes, read)
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut bytes = KIND.begin(1);
        bytes.put(&self.journal.0).put(self.signing_key.as_bytes()).put_crc();
        bytes
    }

    /// The Ed25519 key that checks its signatures.
    pub fn public_key(&self) -> [u8; 32] {
        self.signing_key.verifying_key().to_bytes()
    }

    /// The same key, as an auditor has it.
    pub fn verifier_key(&self) -> VerifierKey {
        VerifierKey::new(self.journal, self.public_key())
    }

    /// An Ed25519 signature.
    pub fn sign(&self, message: &[u8]) -> [u8; 64] {
        self.signing_key.sign(message).to_bytes()
    }

    /// Each kind of message starts with its own magic, so one key serves them all.
    pub(crate) fn tag(&self, message: &[u8]) -> Tag {
        blake3::keyed_hash(&self.tag_key, message).into()
    }

    /// Ends a file with the tag and the CRC of its bytes.
    pub(crate) fn seal(&self, mut bytes: Vec<u8>) -> Vec<u8> {
        let tag = self.tag(&bytes);
        bytes.put(&tag).put_crc();
        bytes
    }

    /// Whether a file that ends in a tag and a CRC was written by a holder of this identity.
    pub(crate) fn has_sealed(&self, bytes: &[u8]) -> bool {
        let split = || bytes.split_last_chunk::<4>()?.0.split_last_chunk();
        split().is_some_and(|(covered, tag): (_, &Tag)| self.tag(covered) == *tag)
    }
}

impl std::fmt::Debug for Identity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Identity({})", self.journal)
    }
}
