//! What an append can carry beside its events.

use serde::{Deserialize, Serialize};

use super::frame::{read_json, write_json};
use super::messages::{Append, Produce};
use crate::Problem;

/// The optional parts of an append, which travel as a JSON object before it.
///
/// Each field is left out while it is unset. A daemon refuses an append with a field that it does
/// not know, and stores nothing of it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Attachments {}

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
