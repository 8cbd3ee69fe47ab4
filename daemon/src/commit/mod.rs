//! Deciding on appends and committing them. No sockets and no threads, so the crash simulator
//! runs this very code.

mod journal;
mod keys;
mod leaves;
mod ledger;
mod producers;
mod rebuild;
mod round;
mod split;
mod submission;

pub(crate) use journal::{Journal, Outcome, Policy, Tally};
pub(crate) use keys::KeyWindow;
pub(crate) use ledger::{Ledger, Note};
pub(crate) use producers::ProducerId;
pub(crate) use split::notes_through;
pub(crate) use submission::{Gate, Source, Submission};
