//! What an append can carry beside its events.

use serde::{Deserialize, Serialize};

use super::frame::{read_json, write_json};
use super::messages::{Append, Produce};
use super::relayed::Relayed;
use crate::Problem;
use crate::json::is_unset;

/// The optional parts of an append, which travel as a JSON object before it.
///
/// Each field is left out while it is unset. A daemon refuses an append with a field that it does
/// not know, and stores nothing of it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Attachments {
    /// Who the events are really from. Only a relay may say.
    #[serde(skip_serializing_if = "is_unset")]
    pub relayed: Option<Relayed>,
    /// Moves one of the sender's sources in the same commit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub advance: Option<Advance>,
}

/// The longest position that a source can have.
pub const MAX_POSITION_BYTES: usize = 512;

/// Asks to store a batch only if a source stands at `from`, and to move the source to `to` with it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Advance {
    pub source: String,
    /// Empty for a source that has no position yet.
    pub from: String,
    pub to: String,
}

impl Attachments {
    /// The JSON for [`Produce::AppendWith`], or `None` if nothing is attached.
    pub fn encode(&self) -> Option<Vec<u8>> {
        let mut json = Vec::new();
        write_json(&mut json, self);
        (json != b"{}").then_some(json)
    }
}

impl<'a> Produce<'a> {
    /// The append and its attachments. An error is the reason to refuse this one append.
    #[inline]
    pub fn into_parts(self) -> (Append<'a>, Result<Attachments, Problem>) {
        match self {
            Produce::Append(append) => (append, Ok(Attachments::default())),
            Produce::AppendWith { attachments, append } => (append, read_json(attachments)),
        }
    }
}
