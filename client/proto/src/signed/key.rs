//! A journal's public key, in the text form that signed notes use.

use std::{fmt, str::FromStr};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ed25519_dalek::{Signature, VerifyingKey};
use sha2::{Digest, Sha256};

use crate::{JournalId, ParseError};

/// The type byte that signed notes give to Ed25519.
const ED25519: u8 = 1;

/// Checks one journal's checkpoints and proofs. It is no secret.
///
/// Parse it from [`Status::public_key`](crate::Status), and keep it where whoever controls the
/// journal cannot replace it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct VerifierKey {
    journal: JournalId,
    public: [u8; 32],
}

impl VerifierKey {
    #[doc(hidden)]
    pub fn new(journal: JournalId, public: [u8; 32]) -> Self {
        VerifierKey { journal, public }
    }

    /// The journal that it belongs to.
    pub fn journal(&self) -> JournalId {
        self.journal
    }

    pub(super) fn name(&self) -> String {
        format!("inkwal/{}", self.journal)
    }

    pub(super) fn id(&self) -> [u8; 4] {
        key_id(&self.name(), ED25519, &self.public)
    }

    pub(super) fn has_signed(&self, text: &str, signature: &[u8]) -> bool {
        has_signed(&self.public, text, signature)
    }
}

/// The four bytes by which a signature in a note names its key.
pub(super) fn key_id(name: &str, kind: u8, public: &[u8; 32]) -> [u8; 4] {
    let named = Sha256::new().chain_update(name).chain_update([b'\n', kind]);
    let hash = named.chain_update(public).finalize();
    std::array::from_fn(|at| hash[at])
}

pub(super) fn has_signed(public: &[u8; 32], text: &str, signature: &[u8]) -> bool {
    let verified = VerifyingKey::from_bytes(public)
        .and_then(|key| key.verify_strict(text.as_bytes(), &Signature::from_slice(signature)?));
    verified.is_ok()
}

impl fmt::Display for VerifierKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let public = STANDARD.encode([&[ED25519][..], &self.public].concat());
        write!(f, "{}+{:08x}+{public}", self.name(), u32::from_be_bytes(self.id()))
    }
}

impl FromStr for VerifierKey {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let text = text.trim();
        let parse = || {
            let (journal, rest) = text.strip_prefix("inkwal/")?.split_once('+')?;
            let typed = STANDARD.decode(rest.split_once('+')?.1).ok()?;
            Some(VerifierKey::new(journal.parse().ok()?, *typed.last_chunk()?))
        };
        // The text holds a hash of the rest, so this catches a slip in copying it.
        let key = parse().filter(|key| key.to_string() == text);
        key.ok_or(ParseError("a public key as 'inkwal status' prints it"))
    }
}
