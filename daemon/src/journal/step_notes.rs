//! How a step of the clock is written in a note.
//!
//! Release 0.1 refuses a kind of note that it does not know. So a step is written as the removal of
//! a consumer that cannot exist, which that release reads and finds nothing to do for.

use inkwal_proto::Seq;

use super::retained::ConsumerId;
use crate::clock::Step;

/// No user has this uid.
const UID: u32 = u32::MAX;
const PREFIX: &str = "clock\t";
/// No such note takes more in a commit.
pub(super) const MAX_BYTES: usize = 128;

pub(super) fn encode(Step { first_seq, by_us, restarted_us }: Step) -> ConsumerId {
    let restarted = restarted_us.map_or(String::new(), |time_us| time_us.to_string());
    ConsumerId { uid: UID, name: format!("{PREFIX}{first_seq}\t{by_us}\t{restarted}") }
}

pub(super) fn decode(id: &ConsumerId) -> Option<Step> {
    let mut parts = id.name.strip_prefix(PREFIX).filter(|_| id.uid == UID)?.split('\t');
    let (first_seq, by_us) = (Seq(parts.next()?.parse().ok()?), parts.next()?.parse().ok()?);
    Some(Step { first_seq, by_us, restarted_us: parts.next()?.parse().ok() })
}
