//! Finds where a stream's holes are.

use std::iter;

use crate::api::Api;
use crate::failure::Result;
use crate::info::{LostData, State};
use crate::span::{Span, SpanSet};

/// The room that one absent number can take in the server's answer, which lists it up to twice.
const LISTED_BYTES: u64 = 24;

fn is_listable(api: &Api, state: &State) -> bool {
    state.absent().saturating_mul(LISTED_BYTES) < api.link.client.max_payload() as u64
}

/// What the server has found damaged since it started, unless that answer would be too large.
pub(super) async fn damage(api: &Api) -> Result<Option<LostData>> {
    if !is_listable(api, &api.info_again(false).await?.state) {
        return Ok(None);
    }
    Ok(api.info_again(true).await?.state.lost)
}

/// The holes of a stream that was in this state a moment ago.
pub(super) async fn holes(api: &Api, state: &State) -> Result<SpanSet> {
    let (mut holes, mut hints) = (SpanSet::default(), Vec::new());
    state.lost_start.into_iter().for_each(|start| holes.insert(start));
    if is_listable(api, state) {
        let listed = api.info_again(true).await?.state;
        let is_inside = |number: &u64| (state.first_seq..=state.last_seq).contains(number);
        for number in listed.deleted.into_iter().filter(is_inside) {
            holes.insert(Span::one(number));
        }
        hints
            .extend(listed.lost.and_then(|lost| lost.msgs).into_iter().flatten().filter(is_inside));
    }

    // What the server does not list is found by probing. A crash leaves one long, recent hole, so
    // the probes go backwards and start as far apart as that hole would be long.
    let mut unfound = state.absent().saturating_sub(holes.count());
    let strides = iter::successors(Some(unfound.max(1) as usize), |stride| {
        Some(stride / 2).filter(|half| *half > 0)
    });
    let sweep = |stride| (state.first_seq..=state.last_seq).rev().step_by(stride);
    for probe in hints.into_iter().chain(strides.flat_map(sweep)) {
        if unfound == 0 {
            break;
        }
        if holes.contains(probe) {
            continue;
        }
        let end = api.next(probe).await?.map_or(state.last_seq + 1, |next| next.sequence);
        if end <= probe {
            continue;
        }
        // With no message before it, the stream's limits have just moved its start.
        if let Some(before) = api.before(probe, state.first_seq).await? {
            holes.insert(Span { first: before.sequence + 1, last: end - 1 });
            unfound = state.absent().saturating_sub(holes.count());
        }
    }
    Ok(holes)
}
