//! A repair's plan in words.

use std::fmt;

use inkwal_proto::Gap;
use inkwal_proto::units::show_count;

use super::plan::{Repair, RepairCause};
use super::salvage::Content;
use crate::Error;
use crate::format::Segment;

fn events(segment: &Segment) -> String {
    match segment.end_seq.0 - segment.first_seq.0 {
        0 => "commits without events".to_owned(),
        1 => format!("event {}", segment.first_seq),
        _ => format!("events {} to {}", segment.first_seq, segment.end_seq.0 - 1),
    }
}

impl Repair {
    fn show_cause(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.refusal, self.cause) {
            (Some(Error::Damaged(damage)), _) => {
                let (path, offset, what) = (damage.path.display(), damage.offset, &damage.what);
                writeln!(f, "Found: {path} is damaged at offset {offset}: {what}.")
            }
            // Its advice is to run what is running.
            (Some(error), _) => {
                let text = error.to_string();
                writeln!(f, "Found: {}.", text.split(". ").next().unwrap_or_default())
            }
            (None, RepairCause::Damage) => writeln!(f, "Found: a commit does not match its hash."),
            (None, _) => writeln!(f, "Found no damage."),
        }
    }
}

impl fmt::Display for Repair {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.show_cause(f)?;
        let Some(((last, record), kept)) = self.segments.split_last() else { return Ok(()) };
        let count: u64 = kept.iter().map(|(kept, _)| kept.end_seq.0 - kept.first_seq.0).sum();
        writeln!(f, "Plan:\n  keep        {}", show_count(count, "event"))?;
        for (segment, part) in kept {
            let (events, name) = (events(segment), segment.file_name());
            match part.content {
                Content::Kept(_) => {}
                Content::Copied(..) => writeln!(f, "  copy        {events} to {name}")?,
                Content::Split(_) => {
                    writeln!(f, "  split       {events} off their commit, which changes its hash")?;
                }
            }
        }
        for removal in &self.removals {
            let name = removal.path.file_name().unwrap_or_default().to_string_lossy();
            let (bytes, name, offset) = (removal.bytes, name.escape_debug(), removal.offset);
            writeln!(f, "  quarantine  {bytes} bytes of {name} from offset {offset}")?;
        }
        for Gap { first, last, .. } in &self.losses {
            writeln!(f, "  LOSE        any events from {first} to {last}")?;
        }
        if self.losses.is_empty() {
            writeln!(f, "  lose        no event that is known to have been acknowledged")?;
        }
        if kept.last().is_none_or(|(_, part)| part.end.tree != record.start.tree) {
            writeln!(f, "  start       a new Merkle tree, so checkpoints get a new origin")?;
        }
        writeln!(f, "  write       a new manifest and head mark")?;
        writeln!(f, "  record      all this in _journal, from number {} on", last.first_seq)
    }
}
