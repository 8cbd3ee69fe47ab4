//! The steps of the wall clock that the log records, so that a later start still knows of them.

use inkwal_proto::Seq;
use serde::{Deserialize, Serialize};

/// Past this many, the two oldest steps are merged.
const MAX_STEPS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Step {
    /// The events before this one were stamped before the step.
    pub(crate) first_seq: Seq,
    /// How far the clock moved ahead, or back if this is negative.
    pub(crate) by_us: i64,
    /// Set if this is the time that the daemon was stopped, which may well be real. It then holds
    /// the time at which the daemon started again.
    pub(crate) restarted_us: Option<u64>,
}

/// Oldest first.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Steps(Vec<Step>);

impl Steps {
    pub(crate) fn push(&mut self, step: Step) {
        self.0.push(step);
        if self.0.len() > MAX_STEPS {
            let stop = self.0.iter().position(|step| step.restarted_us.is_some());
            let removed = self.0.remove(stop.unwrap_or(0));
            if stop.is_none() {
                self.0[0].by_us = self.0[0].by_us.saturating_add(removed.by_us);
            }
        }
    }

    /// How far the clock was moved after event `seq`. A time that the daemon was stopped counts
    /// only if `is_doubted` says so of the restart that ended it.
    pub(super) fn after(&self, seq: Seq, is_doubted: impl Fn(u64) -> bool) -> i128 {
        let later = self.0.iter().filter(|step| step.first_seq > seq);
        let counted = later.filter(|step| step.restarted_us.is_none_or(&is_doubted));
        counted.map(|step| i128::from(step.by_us)).sum()
    }

    /// Roughly its size in a snapshot.
    pub(crate) fn size_bytes(&self) -> usize {
        32 * self.0.len()
    }
}
