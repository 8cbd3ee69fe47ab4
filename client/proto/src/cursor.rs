//! A position in one history of one journal.

use std::{fmt, str::FromStr};

use crate::id::{parse_hex, write_hex};
use crate::json::{Compact, text_in_json};
use crate::{Hash, JournalId, ParseError, Seq};

/// Names one event, so that a read can resume from it.
///
/// A cursor includes part of the hash of the event's commit. The daemon therefore notices a cursor
/// from another journal, or from a history that has since been rolled back. To keep a cursor, save
/// its text and `parse` it later.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cursor {
    journal: JournalId,
    seq: Seq,
    commit: [u8; 8],
}

impl Cursor {
    #[doc(hidden)]
    pub fn new(journal: JournalId, seq: Seq, commit: &Hash) -> Self {
        Cursor { journal, seq, commit: std::array::from_fn(|at| commit.0[at]) }
    }

    /// Returns the id of the journal that holds the event.
    pub fn journal(&self) -> JournalId {
        self.journal
    }

    /// Returns the event's sequence number.
    pub fn seq(&self) -> Seq {
        self.seq
    }
}

text_in_json!(Cursor);

impl Compact for Cursor {
    type Form = (JournalId, Seq, [u8; 8]);

    fn compact(&self) -> Self::Form {
        (self.journal, self.seq, self.commit)
    }

    fn from_compact((journal, seq, commit): Self::Form) -> Self {
        Cursor { journal, seq, commit }
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}-", self.journal, self.seq)?;
        write_hex(f, &self.commit)
    }
}

impl FromStr for Cursor {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = || {
            let (journal, rest) = text.split_once('-')?;
            let (seq, commit) = rest.split_once('-')?;
            let (journal, seq) = (journal.parse().ok()?, seq.parse().ok()?);
            Some(Cursor { journal, seq, commit: parse_hex(commit)? })
        };
        parse().ok_or(ParseError("a cursor as --show-cursor prints it"))
    }
}
