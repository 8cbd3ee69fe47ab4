//! What an operator asks of a repair.

use inkwal_proto::{Problem, Seq};

use crate::format::Commit;

/// The notes that a commit keeps if it ends at this event, or why it may not end there.
pub type NotesThrough = fn(&Commit<'_>, Seq) -> Result<Vec<Vec<u8>>, Problem>;

/// What a repair is to do besides mending damage.
#[derive(Debug, Clone, Copy)]
pub struct Goal {
    /// Cut every later event.
    pub drop_after: Option<Seq>,
    /// The files are a backup, so an unknown number of later events is gone.
    pub restored: bool,
    /// Only the log's user knows where its batches end.
    pub notes_through: NotesThrough,
}
