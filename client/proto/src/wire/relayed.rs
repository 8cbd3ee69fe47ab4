//! A relay's word on who sent an append's events.

use serde::{Deserialize, Serialize};

use crate::json::is_unset;

/// The sender behind a relay. It has a `uid` on a Unix socket, and a `token` on TCP.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Relayed {
    /// How the events reached the relay, such as `syslog`.
    pub transport: String,
    #[serde(skip_serializing_if = "is_unset")]
    pub uid: Option<u32>,
    #[serde(skip_serializing_if = "is_unset")]
    pub gid: Option<u32>,
    /// Further groups. They count for the access rules, and are not stored.
    #[serde(skip_serializing_if = "is_unset")]
    pub groups: Vec<u32>,
    #[serde(skip_serializing_if = "is_unset")]
    pub pid: Option<u32>,
    #[serde(skip_serializing_if = "is_unset")]
    pub command: Option<String>,
    #[serde(skip_serializing_if = "is_unset")]
    pub unit: Option<String>,
    /// The label of the sender's bearer token.
    #[serde(skip_serializing_if = "is_unset")]
    pub token: Option<String>,
    /// The sender's IP address.
    #[serde(skip_serializing_if = "is_unset")]
    pub address: Option<String>,
}

impl Relayed {
    /// A sender of which only the transport is known so far.
    pub fn over(transport: &str) -> Self {
        Relayed { transport: transport.to_owned(), ..Relayed::default() }
    }
}
