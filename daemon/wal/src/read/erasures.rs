//! The erasures that a log has recorded, and how far they have been carried out.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use inkwal_proto::SeqSet;

use crate::format::{Erasure, Segment, SegmentId};
use crate::mutex::lock;

/// From the moment that an erasure is added here, no reader gets its events.
#[derive(Debug, Default)]
pub struct Erasures(Mutex<Known>);

#[derive(Debug, Default)]
struct Known {
    all: Vec<Erasure>,
    events: Arc<SeqSet>,
    /// How many events are gone from each segment's file.
    done: HashMap<SegmentId, u64>,
}

impl Erasures {
    pub(crate) fn add(&self, erasure: &Erasure) {
        let mut known = lock(&self.0);
        erasure.merge_into(&mut known.all);
        known.events = Arc::new(known.events.union(&erasure.events));
    }

    /// Notes what a segment's file states to be erased in it.
    pub(crate) fn set_stated(&self, segment: SegmentId, stated: &[Erasure]) {
        stated.iter().for_each(|erasure| self.add(erasure));
        if !stated.is_empty() {
            lock(&self.0).done.insert(segment, Erasure::events_of(stated).count());
        }
    }

    pub(crate) fn all(&self) -> Vec<Erasure> {
        lock(&self.0).all.clone()
    }

    /// Every erased event, whether or not it is gone from its file yet.
    pub fn events(&self) -> Arc<SeqSet> {
        lock(&self.0).events.clone()
    }

    /// Whether a segment's file still holds an erased event.
    pub fn is_pending(&self, segment: &Segment) -> bool {
        let known = lock(&self.0);
        let recorded = known.events.count_within(segment.first_seq..segment.end_seq);
        recorded > known.done.get(&segment.id).copied().unwrap_or_default()
    }
}
