//! The `_journal` events by which the log accounts for its own breaks.
#![allow(missing_docs)]

use std::str::FromStr;

use inkwal_proto::{EventRef, Gap, Hash, JOURNAL_STREAM, Seq, SeqSet};

use crate::format::{Commit, Erasure, Record, StoredEvent, Tip};

/// One such event.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Account {
    pub seq: Seq,
    pub cause: Cause,
    /// The events that it erases, if its cause is an erasure.
    pub erased: SeqSet,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    /// A torn commit was cut, and these numbers skipped.
    Cut(Gap),
    /// All before this sequence number and chain hash was dropped.
    Retention { first_kept: Seq, hash: Hash },
    /// The log goes on from this sequence number and chain hash. `previous` is the hash at which
    /// the part before it ends, if there is one.
    Repair { previous: Option<Hash>, first_kept: Seq, hash: Hash, lost: Option<Gap> },
    /// Single events were erased. The chain is not broken by that.
    Erasure,
}

impl Account {
    /// Those in a commit. It fails if the commit's records are malformed.
    pub(crate) fn all_in(commit: &Commit<'_>) -> Result<Vec<Account>, &'static str> {
        let mut accounts = Vec::new();
        for record in commit.records() {
            if let Record::Event(event) = record? {
                accounts.extend(Account::read(&event));
            }
        }
        Ok(accounts)
    }

    fn read(stored: &StoredEvent<'_>) -> Option<Self> {
        let event = EventRef::split(stored.bytes).ok()?;
        if event.stream != JOURNAL_STREAM.as_bytes() {
            return None;
        }
        let gap = |first, last| Some(Gap::new(field(&event, first)?, field(&event, last)?));
        let kept = || field(&event, "FIRST_KEPT").zip(field(&event, "CHAIN_HASH"));
        let cause = match field::<String>(&event, "KIND")?.as_str() {
            "cut" => Cause::Cut(gap("FIRST_SKIPPED", "LAST_SKIPPED")?),
            "retention" => {
                kept().map(|(first_kept, hash)| Cause::Retention { first_kept, hash })?
            }
            "repair" => {
                let (first_kept, hash) = kept()?;
                let (previous, lost) =
                    (field(&event, "PREVIOUS_HASH"), gap("FIRST_LOST", "LAST_LOST"));
                Cause::Repair { previous, first_kept, hash, lost }
            }
            "erasure" => Cause::Erasure,
            _ => return None,
        };
        Some(Account {
            seq: stored.seq,
            cause,
            erased: field(&event, "ERASED").unwrap_or_default(),
        })
    }

    pub(crate) fn erasure(&self) -> Option<Erasure> {
        let erasure = || Erasure { record: self.seq, events: self.erased.clone() };
        (self.cause == Cause::Erasure).then(erasure)
    }

    /// Whether it explains that the log goes from `before`, or from nothing, to `after`, and that
    /// readers are told there of `gap`.
    pub(crate) fn explains(&self, before: Option<&Tip>, after: &Tip, gap: Option<Gap>) -> bool {
        let leads_here = |first_kept, hash| (first_kept, hash) == (after.next_seq, after.hash);
        match (self.cause, before) {
            (Cause::Cut(skipped), Some(before)) => {
                let numbers = Gap::new(before.next_seq, after.last_seq());
                before.is_carried_on_by(after) && skipped == numbers && gap.is_none()
            }
            (Cause::Retention { first_kept, hash }, None) => leads_here(first_kept, hash),
            (Cause::Repair { previous, first_kept, hash, lost }, _) => {
                leads_here(first_kept, hash)
                    && previous == before.map(|tip| tip.hash)
                    && lost == gap
            }
            _ => false,
        }
    }
}

fn field<T: FromStr>(event: &EventRef<'_>, name: &str) -> Option<T> {
    let found = event.fields().find(|field| field.name == name.as_bytes())?;
    str::from_utf8(found.value).ok()?.parse().ok()
}
