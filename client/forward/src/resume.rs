//! Decides where in the journal to go on, from what the server holds.

use inkwal::{Cursor, Gap, Query, Seq, Status};

use crate::failure::{Because, Exit, Failure, Result};
use crate::message::{Lost, Mark};

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Start {
    /// Starting at a cursor makes the daemon check that it is of this history.
    pub(crate) query: Query,
    /// An event of which the server holds a first part.
    pub(crate) unfinished: Option<Mark>,
    pub(crate) lost: Option<Lost>,
}

/// Where to go on after `mark`. `status` must be newer than it.
pub(crate) fn after(
    mark: Mark,
    status: &Status,
    repaired: &[Gap],
    accepted_loss: Option<Cursor>,
) -> Result<Start> {
    let (cursor, seq) = (mark.cursor, mark.cursor.seq());
    let unsent = Seq(seq.0.saturating_add(mark.partial.is_none().into()));
    let gap = repaired.iter().find(|gap| (gap.first..=gap.last).contains(&seq));
    let (exit, cause, lost) = match gap {
        _ if seq < status.first_seq => {
            let lost = (unsent, Seq(status.first_seq.0 - 1));
            let cause = format!("retention has dropped all before event {}", status.first_seq);
            (Exit::Missing, cause, Some(lost).filter(|(first, last)| first <= last))
        }
        Some(Gap { first, last, .. }) => {
            let cause = format!("a repair has since lost events {first} to {last}");
            (Exit::BadData, cause, Some((*first, *last)))
        }
        None if seq > status.last_seq => {
            return Err(second_history(format!(
                "NATS holds it up to event {seq}, but it ends at event {}",
                status.last_seq
            )));
        }
        None if mark.partial.is_some() => {
            return Ok(Start {
                query: Query::new().at(cursor),
                unfinished: Some(mark),
                lost: None,
            });
        }
        None => return Ok(Start { query: Query::new().after(cursor), ..Start::default() }),
    };
    // Without that event, a loss cannot be told from a rewritten history: a person decides.
    if accepted_loss == Some(cursor) {
        return Ok(Start { query: Query::new().seqs(unsent..), unfinished: None, lost });
    }
    Err(exit.because(format!(
        "NATS holds the journal up to event {seq}, but {cause}. To go on with what is left, run \
         with --accept-loss {cursor}"
    )))
}

pub(crate) fn second_history(evidence: impl std::fmt::Display) -> Failure {
    Exit::BadData.because(format!(
        "the journal was rolled back or rewritten: {evidence}. Forwarding it would publish a second \
         history. Check it with 'inkwal-forward checkpoint' and 'inkwald verify --checkpoint'"
    ))
}
