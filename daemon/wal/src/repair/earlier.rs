//! What a repair learns from the records of retention and of earlier repairs.

use std::collections::HashSet;

use inkwal_proto::{Gap, Hash, Seq};

use crate::check::{Account, Cause};
use crate::format::Commit;

/// What the log's own records say of its past, for when the manifest no longer does.
#[derive(Debug, Default)]
pub(super) struct Earlier {
    /// Retention dropped all before this.
    pub(super) first_kept: Seq,
    /// The starts of the log that a retention record accounts for, if that record is kept.
    pub(super) starts: HashSet<(Seq, Hash)>,
    pub(super) gaps: Vec<Gap>,
    /// The sequence numbers of the records of erasures.
    pub(super) erasures: HashSet<Seq>,
    /// The hashes on both sides of each recorded break in the chain.
    pub(super) breaks: HashSet<(Hash, Hash)>,
}

impl Earlier {
    pub(super) fn read(&mut self, commit: &Commit<'_>, is_kept: bool) {
        for account in Account::all_in(commit).unwrap_or_default() {
            match account.cause {
                Cause::Retention { first_kept, hash } => {
                    self.first_kept = self.first_kept.max(first_kept);
                    self.starts.extend(is_kept.then_some((first_kept, hash)));
                }
                Cause::Repair { previous, hash, lost, .. } => {
                    self.gaps.extend(lost);
                    self.breaks.extend(previous.map(|previous| (previous, hash)));
                }
                Cause::Erasure => self.erasures.extend([account.seq]),
                Cause::Cut(_) => {}
            }
        }
    }
}
