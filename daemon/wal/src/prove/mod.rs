//! Writes proofs from the segments alone.
//!
//! Each segment's header holds the tree's frontier, so the root of any subtree comes from walking the
//! commit headers of the one segment where it ends. No other part of the tree is stored.

mod consistency;
mod prover;
mod tree;

pub use consistency::ConsistencyProver;
pub use prover::Prover;
