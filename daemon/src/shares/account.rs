//! Who is charged for what a client uses.

use std::fmt;

use inkwal_wal::raw::Sender;
use serde::{Deserialize, Serialize};

/// The log's notes name accounts, so variants are only ever appended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Account {
    /// A uid to which the access rules give some right.
    User(u32),
    /// A uid with no right at all. It pays before any user does, however little it holds.
    Stranger(u32),
}

impl Account {
    /// Who was charged for a stored event, by the encoded fields of its sender.
    pub(crate) fn of_sender(fields: &[u8]) -> Option<Self> {
        Sender::uid_in(fields).map(Account::User)
    }

    pub(crate) fn uid(self) -> u32 {
        match self {
            Account::User(uid) | Account::Stranger(uid) => uid,
        }
    }

    pub(crate) fn is_stranger(self) -> bool {
        matches!(self, Account::Stranger(_))
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "uid {}", self.uid())
    }
}
