//! The boots that the log spans.

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{BootChoice, BootId, Problem, Reason};

use super::job::{Next, Turn};
use crate::index::Summary;

/// Answers `Boots`.
pub(super) fn list(turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem> {
    let mut all = Summary::default();
    for segment in turn.view.segments() {
        let Some(summary) = turn.summary(&segment)? else { return Ok(Next::Turn) };
        all.merge_boots(&summary);
    }
    wire::put_frame(out, &Reply::Boots(all.boots));
    Ok(Next::Done)
}

/// The boot that a query means, or `None` if finding it needs another turn.
pub(super) fn find(turn: &Turn<'_>, choice: BootChoice) -> Result<Option<BootId>, Problem> {
    let from_start = matches!(choice, BootChoice::Offset(1..));
    let (mut segments, mut seen) = (turn.view.segments(), Vec::new());
    let present = turn.daemon.startup.boot;
    // As in journalctl, offsets count back from the running boot, and in a copy from its last.
    if turn.daemon.committer.is_some() && !from_start {
        if [BootChoice::Offset(0), BootChoice::Id(present)].contains(&choice) {
            return Ok(Some(present));
        }
        seen.push(present);
    }
    while let Some(segment) = if from_start { segments.next() } else { segments.next_back() } {
        let Some(summary) = turn.summary(&segment)? else { return Ok(None) };
        let mut boots = summary.boots.iter().map(|boot| boot.id);
        while let Some(id) = if from_start { boots.next() } else { boots.next_back() } {
            if seen.contains(&id) {
                continue;
            }
            let offset = if from_start { seen.len() as i64 + 1 } else { -(seen.len() as i64) };
            if [BootChoice::Id(id), BootChoice::Offset(offset)].contains(&choice) {
                return Ok(Some(id));
            }
            seen.push(id);
        }
    }
    let which = match choice {
        // An empty copy has no events of any boot.
        BootChoice::Offset(0) => return Ok(Some(present)),
        BootChoice::Id(id) if id == present => return Ok(Some(present)),
        BootChoice::Id(id) => id.to_string(),
        BootChoice::Offset(offset) => offset.to_string(),
    };
    Err(Problem::new(
        Reason::NotFound,
        format!("the journal has no boot {which}. 'inkwal --list-boots' lists those that it has"),
    ))
}
