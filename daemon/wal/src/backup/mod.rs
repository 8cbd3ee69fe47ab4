//! Copies a log to a backup folder, and back.
//!
//! Both ways take the same steps. `snapshot` opens the files that make up the log at one moment,
//! and `staging` writes them to a new folder and verifies them there. Only then does a rename give
//! that folder its name, so an interruption at any step leaves the old log as it was.
#![allow(missing_docs)]

mod history;
mod restore;
mod save;
mod snapshot;
mod staging;

pub use restore::{IdentitySource, Restore, RestorePlan};
pub use save::{Backup, Saved, last_backup_us, note_backup};
