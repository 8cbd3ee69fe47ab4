//! What can be checked with a journal's public key alone: checkpoints and proofs.

mod checkpoint;
#[doc(hidden)]
pub mod consistency;
mod cosignature;
mod key;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod proof;

pub use checkpoint::Checkpoint;
pub use consistency::ConsistencyProof;
pub use cosignature::{Cosignature, WitnessKey};
pub use key::VerifierKey;
pub use proof::read::Proof;

/// Why a checkpoint, a proof or a receipt cannot be trusted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VerifyError {
    /// The bytes are not a checkpoint or a proof that this build can read.
    #[error("{0}")]
    Malformed(&'static str),
    /// The checkpoint has no signature by the key.
    #[error("the checkpoint was not signed with this key")]
    OtherKey,
    /// The checkpoint names the key, and the signature does not fit.
    #[error("the checkpoint's signature is wrong: it was changed after it was signed")]
    BadSignature,
    /// The proof's events and hashes do not add up to its checkpoint's root.
    #[error("the proof's events are not those that its checkpoint signs")]
    NotSigned,
    /// The proof does not hold the receipt's events, in the receipt's commit.
    #[error("the signed history does not hold what the receipt promised")]
    OtherHistory,
    /// A consistency proof does not lead from the old checkpoint to the new one.
    #[error("{0}")]
    NotExtended(&'static str),
    /// The checkpoint has no cosignature by the witness's key.
    #[error("the checkpoint has no cosignature by this key")]
    NotCosigned,
    /// The checkpoint names the witness's key, and the cosignature does not fit.
    #[error("the cosignature is wrong: it or the checkpoint was changed")]
    BadCosignature,
}
