//! Why something was not done.

use serde::{Deserialize, Serialize};

macro_rules! reasons {
    ($($(#[$doc:meta])* $name:ident = $code:literal,)*) => {
        /// The kind of a [`Problem`], for a program to act on.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
        #[serde(from = "u16", into = "u16")]
        #[non_exhaustive]
        pub enum Reason {
            /// Any other, such as one that a newer daemon knows and this build does not.
            Other,
            $($(#[$doc])* $name,)*
        }

        impl From<u16> for Reason {
            fn from(code: u16) -> Self {
                match code {
                    $($code => Reason::$name,)*
                    _ => Reason::Other,
                }
            }
        }

        impl From<Reason> for u16 {
            fn from(reason: Reason) -> u16 {
                match reason {
                    Reason::Other => 0,
                    $(Reason::$name => $code,)*
                }
            }
        }
    };
}

reasons! {
    /// A frame was malformed, oversized or cut off, or the two sides share no version.
    Protocol = 1,
    /// The request makes no sense: a reserved name, bad JSON, an empty batch, a bad pattern.
    Invalid = 2,
    /// It is past a limit, which the message names.
    Limit = 3,
    /// The journal's disk is full.
    NoSpace = 4,
    /// The access rules do not allow it.
    Denied = 5,
    /// No daemon answers, or it is stopping or has no room for another connection.
    Unavailable = 6,
    /// The idempotency key was used before, with other content.
    KeyConflict = 7,
    /// Storing it would break the producer's order.
    OutOfOrder = 8,
    /// The daemon cannot see far enough back to tell whether a resend was stored.
    Forgotten = 9,
    /// The journal is damaged.
    Damaged = 10,
    /// The cursor, checkpoint or connection belongs to another journal or another history.
    WrongJournal = 11,
    /// Retention or a repair has taken what was asked for.
    Gone = 12,
    /// There is no such boot, consumer or event.
    NotFound = 13,
    /// The deadline passed.
    Timeout = 14,
    /// The daemon is older than the client, and does not know a request, a filter or an option.
    Unsupported = 15,
    /// The user or the stream is past its quota. The same request can succeed later.
    Quota = 16,
    /// A relay may append to the stream, but the sender that it speaks for may not.
    SenderDenied = 17,
}

/// A reason for programs and a message for people.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{message}")]
pub struct Problem {
    reason: Reason,
    message: String,
}

impl Problem {
    /// A problem of this kind.
    pub fn new(reason: Reason, message: impl Into<String>) -> Self {
        Problem { reason, message: message.into() }
    }

    /// Its kind.
    pub fn reason(&self) -> Reason {
        self.reason
    }
}
