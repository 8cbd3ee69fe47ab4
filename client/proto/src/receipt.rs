//! The answer to an append that is durable.

use serde::{Deserialize, Serialize};

use crate::{Hash, Seq};

/// The daemon's confirmation that a batch is durable, with the batch's place in the journal.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Receipt {
    first: Seq,
    count: u32,
    commit: Hash,
}

impl Receipt {
    #[doc(hidden)]
    pub fn new(first: Seq, count: u32, commit: Hash) -> Self {
        Receipt { first, count, commit }
    }

    /// Returns the sequence number of the batch's first event.
    pub fn seq(&self) -> Seq {
        self.first
    }

    /// Returns the sequence number of the batch's last event.
    pub fn last_seq(&self) -> Seq {
        Seq(self.first.0.saturating_add(u64::from(self.count.saturating_sub(1))))
    }

    /// Returns each event's sequence number, in the batch's order. The numbers are consecutive.
    pub fn seqs(&self) -> impl Iterator<Item = Seq> + use<> {
        (self.first.0..=self.last_seq().0).map(Seq)
    }

    /// Returns the number of events in the batch.
    pub fn count(&self) -> u32 {
        self.count
    }

    /// Returns the hash of the commit that holds the batch. That hash also covers all the history
    /// before the commit.
    pub fn commit_hash(&self) -> Hash {
        self.commit
    }
}
