//! The layout of the state in a snapshot.
//!
//! Release 0.1 reads the first three parts and ignores whatever follows them. So what it does not
//! know comes last, and a snapshot that it wrote simply ends before those parts.

use serde::{Deserialize, Deserializer, Serialize};

use super::keys::{Owner, Used};
use super::producers::{Horizons, Producers};
use super::retained::{LastEvents, Retained};
use super::spending::Spending;
use crate::clock::Steps;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Snapshot {
    pub(super) producers: Producers,
    /// The keys of all users, in the order of the log.
    pub(super) keys: Vec<Used>,
    pub(super) retained: Retained,
    #[serde(deserialize_with = "unless_ended")]
    pub(super) by_user: Option<ByUser>,
    #[serde(deserialize_with = "unless_ended")]
    pub(super) steps: Option<Steps>,
    #[serde(deserialize_with = "unless_ended")]
    pub(super) reserved: Option<LastEvents>,
}

/// The part of the state that tells one user's share from another's.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct ByUser {
    /// The owners of the keys, each with the number of consecutive keys that are theirs.
    pub(super) key_owners: Vec<(Owner, usize)>,
    pub(super) horizons: Horizons,
    pub(super) spending: Spending,
}

/// The commit's checksum has been checked, so an error can only mean that the part is not there.
pub(super) fn unless_ended<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    input: D,
) -> Result<Option<T>, D::Error> {
    Ok(Option::deserialize(input).unwrap_or(None))
}
