//! Deciding on requests and committing them, and the state that is replayed from the log. There
//! are no sockets and no threads here, so the crash simulator runs this very code.

mod consumers;
mod disk_share;
mod erasure;
mod figures;
mod group_commit;
mod headroom;
mod holds;
mod keys;
mod leaves;
mod outcome;
mod pending;
mod producers;
mod rebuild;
mod retained;
mod snapshot;
mod sources;
mod spending;
mod split;
mod state;
mod step_notes;
mod submission;
mod submitter;

pub(crate) use consumers::{Requester, acknowledge, begin_source, forget, forget_source};
pub(crate) use erasure::snapshot_has_key_of;
pub(crate) use figures::Notice;
pub(crate) use group_commit::Journal;
pub(crate) use holds::{is_held, record_holds};
pub(crate) use outcome::Outcome;
pub(crate) use producers::ProducerId;
pub(crate) use retained::{ConsumerId, LastEvents, Retained, Saved, Trimmed};
pub(crate) use sources::list_sources;
pub(crate) use split::notes_through;
pub(crate) use state::{JournalState, Note};
pub(crate) use submission::{Gate, Submission};
pub(crate) use submitter::{AttachmentReader, Submitter};
