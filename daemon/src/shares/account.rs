//! Who is charged for what a client uses.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Mutex;

use inkwal_proto::RawFields;
use inkwal_wal::raw::lock;
use serde::{Deserialize, Deserializer, Serialize};

/// The log's notes name accounts, so variants are only ever appended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Account {
    /// A uid to which the access rules give some right.
    User(u32),
    /// A uid with no right at all. It pays before any user does, however little it holds.
    Stranger(u32),
    /// A uid behind a relay, which is counted apart from that uid's own connections.
    Relayed(u32),
    /// A sender behind a relay that is known only by its token.
    Token(Label),
}

impl Account {
    /// Who was charged for a stored event, by the encoded fields of its sender.
    pub(crate) fn of_sender(fields: &[u8]) -> Option<Self> {
        RawFields(fields).find_map(|field| {
            let value = || str::from_utf8(field.value).ok();
            match field.name {
                b"_UID" => value()?.parse().ok().map(Account::User),
                b"_RELAYED_UID" => value()?.parse().ok().map(Account::Relayed),
                b"_RELAYED_TOKEN" => Some(Account::Token(Label::new(value()?))),
                _ => None,
            }
        })
    }

    /// The uid behind it, whether that connects directly or through a relay.
    pub(crate) fn uid(self) -> Option<u32> {
        match self {
            Account::User(uid) | Account::Stranger(uid) | Account::Relayed(uid) => Some(uid),
            Account::Token(_) => None,
        }
    }

    pub(crate) fn is_stranger(self) -> bool {
        matches!(self, Account::Stranger(_))
    }

    pub(crate) fn is_relayed(self) -> bool {
        matches!(self, Account::Relayed(_) | Account::Token(_))
    }

    /// Its name in the status and the metrics.
    pub(crate) fn name(self) -> String {
        match self {
            Account::User(uid) | Account::Stranger(uid) => uid.to_string(),
            Account::Relayed(uid) => format!("relayed:{uid}"),
            Account::Token(Label(label)) => format!("token:{label}"),
        }
    }
}

impl fmt::Display for Account {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Account::User(uid) | Account::Stranger(uid) => write!(f, "uid {uid}"),
            Account::Relayed(uid) => write!(f, "relayed uid {uid}"),
            Account::Token(Label(label)) => write!(f, "the token {label:?}"),
        }
    }
}

/// A token's label. Labels come from the settings of a trusted relay, so there are few of them.
/// Each is kept until the daemon exits, which makes an account as cheap to copy as a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub(crate) struct Label(&'static str);

impl Label {
    pub(crate) fn new(text: &str) -> Self {
        static KNOWN: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
        let mut known = lock(&KNOWN);
        let label = known.get(text).copied().unwrap_or_else(|| text.to_owned().leak());
        known.insert(label);
        Label(label)
    }
}

impl<'de> Deserialize<'de> for Label {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input).map(|text| Label::new(&text))
    }
}
