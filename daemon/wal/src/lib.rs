//! A durable, tamper-evident, segmented log of events: inkwal's journal, without the daemon.
//!
//! ```
//! use inkwal_wal::{Event, Log, Seq};
//! # let dir = tempfile::tempdir()?;
//! # let dir = dir.path();
//!
//! Log::init(dir)?;
//! let mut log = Log::open(dir)?;
//! let receipt = log.append(&[Event::message("debit"), Event::message("credit")])?;
//! assert_eq!(log.last_seq(), Some(receipt.last_seq()));
//! for entry in log.replay(Seq(1)) {
//!     println!("{:?}", entry?.event());
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! What these pages show keeps working in later releases. Hidden items are for `inkwald` and may
//! change, as may the wording of messages.

mod backup;
mod check;
mod disk;
mod entropy;
mod error;
mod format;
mod host;
mod init;
mod log;
mod mutex;
mod options;
mod parallel;
mod prove;
mod read;
mod recover;
mod repair;
mod store;
mod validate;
mod verify;
mod write;

pub use error::{Damage, Error};
pub use inkwal_proto::{
    BootId, Cursor, DEFAULT_STREAM, Entry, Event, Field, Fields, Hash, JOURNAL_STREAM, JournalId,
    ParseError, Problem, Reason, Receipt, Seq, Value,
};
pub use log::{Log, Replay};
pub use options::{Options, StartupCheck, WriteMode};

/// The parts that `inkwald` is built from. They may change in any release.
#[doc(hidden)]
pub mod raw {
    pub use crate::backup::*;
    pub use crate::check::{Account, Cause, Scrub};
    pub use crate::disk::{Access, Disk, File, FileId, Lock, RealDisk};
    pub use crate::entropy::Entropy;
    pub use crate::format::*;
    pub use crate::host::{Host, Sender};
    pub use crate::init::{Unfinished, init, init_log};
    pub use crate::mutex::lock;
    pub use crate::parallel::in_parallel;
    pub use crate::prove::{ConsistencyProver, Prover};
    pub use crate::read::{
        CompressedSegments, Erasures, Reader, ScannedEvent, Scanner, SegmentFile, View,
    };
    pub use crate::recover::{
        Found, Inspector, Opened, Progress, open, open_inspecting, open_read_only,
        open_read_only_with,
    };
    pub use crate::repair::{Goal, NotesThrough, Repair};
    pub use crate::store::{Handle, Room, Store};
    pub use crate::validate::validate;
    pub use crate::verify::*;
    pub use crate::write::{
        BackgroundThread, BackgroundWriter, Draft, Leaf, NOTE_NONCE_BYTES, Rewrite, Writer,
        delete_copies,
    };
}
