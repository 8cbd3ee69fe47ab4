//! A witness's key, and its C2SP cosignatures (`cosignature/v1`) on checkpoints.

use std::time::{Duration, SystemTime};
use std::{fmt, str::FromStr};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::VerifyError;
use super::checkpoint::{MALFORMED, split_note, split_signature};
use super::key::{has_signed, key_id};
use crate::ParseError;

/// The type byte that signed notes give to timestamped Ed25519 cosignatures.
const COSIGNATURE: u8 = 4;
/// The start of the year 9999, so that every time that passes can be printed.
const LATEST_SECONDS: u64 = 253_370_764_800;

/// The public key of a witness, as its operator publishes it: `NAME+ID+KEY`.
///
/// A witness cosigns a journal's checkpoint only if it extends all that the witness has cosigned
/// for that journal before.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct WitnessKey {
    name: String,
    public: [u8; 32],
}

/// A witness's verified word that it saw a checkpoint.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Cosignature {
    line: String,
    seconds: u64,
}

impl Cosignature {
    /// When the witness saw the checkpoint, by its own clock. Every event that the checkpoint
    /// covers existed by then.
    pub fn time(&self) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(self.seconds)
    }

    /// That time, in seconds since 1970.
    pub fn unix_seconds(&self) -> u64 {
        self.seconds
    }

    /// Its line in the checkpoint, without the line feed.
    pub fn line(&self) -> &str {
        &self.line
    }
}

impl WitnessKey {
    /// The witness's name. It holds no space or control character.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Finds and checks this witness's cosignature in a checkpoint's text. It does not check the
    /// journal's own signature, as [`Checkpoint::verify`](super::Checkpoint::verify) does.
    pub fn verify(&self, note: impl AsRef<[u8]>) -> Result<Cosignature, VerifyError> {
        let (text, signatures) = split_note(note.as_ref()).ok_or(MALFORMED)?;
        let id = self.id();
        for line in signatures.split_terminator('\n') {
            let (signer, bytes) = split_signature(line).ok_or(MALFORMED)?;
            let Some(signed) = bytes.strip_prefix(&id).filter(|_| signer == self.name) else {
                continue;
            };
            let (time, signature) =
                signed.split_first_chunk().ok_or(VerifyError::BadCosignature)?;
            let seconds = u64::from_be_bytes(*time);
            let message = format!("cosignature/v1\ntime {seconds}\n{text}");
            if seconds > LATEST_SECONDS || !has_signed(&self.public, &message, signature) {
                return Err(VerifyError::BadCosignature);
            }
            return Ok(Cosignature { line: line.into(), seconds });
        }
        Err(VerifyError::NotCosigned)
    }

    #[doc(hidden)]
    pub fn id(&self) -> [u8; 4] {
        key_id(&self.name, COSIGNATURE, &self.public)
    }
}

impl fmt::Display for WitnessKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let public = STANDARD.encode([&[COSIGNATURE][..], &self.public].concat());
        write!(f, "{}+{:08x}+{public}", self.name, u32::from_be_bytes(self.id()))
    }
}

impl FromStr for WitnessKey {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let text = text.trim();
        let parse = || {
            let (name, rest) = text.split_once('+')?;
            let typed = STANDARD.decode(rest.split_once('+')?.1).ok()?;
            let is_name = !name.is_empty()
                && !name.contains(|next: char| next.is_whitespace() || next.is_control());
            is_name.then_some(WitnessKey { name: name.into(), public: *typed.last_chunk()? })
        };
        // The text holds a hash of the rest, so this catches a slip and any other type of key.
        let key = parse().filter(|key| key.to_string() == text);
        key.ok_or(ParseError("a witness's Ed25519 cosignature key, as NAME+ID+KEY"))
    }
}

#[cfg(test)]
mod tests {
    use ed25519_dalek::{Signer, SigningKey};

    use super::*;

    const TEXT: &str = "inkwal/07070707070707070707070707070707\n41\nCQkJ\n";

    fn cosigned(secret: u8, seconds: u64) -> (String, WitnessKey) {
        let secret = SigningKey::from_bytes(&[secret; 32]);
        let public = secret.verifying_key().to_bytes();
        let key = WitnessKey { name: "example.org/witness".into(), public };
        let signature = secret.sign(format!("cosignature/v1\ntime {seconds}\n{TEXT}").as_bytes());
        let bytes = [&key.id()[..], &seconds.to_be_bytes(), &signature.to_bytes()].concat();
        (format!("{TEXT}\n\u{2014} {} {}\n", key.name, STANDARD.encode(bytes)), key)
    }

    #[test]
    fn a_cosignature_gives_its_time_under_its_key_and_no_other() {
        let (note, key) = cosigned(1, 1_700_000_000);
        assert_eq!(key.to_string().parse().as_ref(), Ok(&key));
        assert_eq!(key.verify(&note).unwrap().unix_seconds(), 1_700_000_000);
        assert_eq!(cosigned(2, 0).1.verify(&note), Err(VerifyError::NotCosigned));
        assert_eq!(key.verify(cosigned(1, u64::MAX).0), Err(VerifyError::BadCosignature));
    }

    #[test]
    fn any_flipped_bit_of_a_cosigned_checkpoint_makes_it_fail() {
        let (note, key) = cosigned(1, 1_700_000_000);
        for bit in 0..note.len() * 8 {
            let mut changed = note.clone().into_bytes();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert!(key.verify(&changed).is_err(), "bit {bit}");
        }
    }
}
