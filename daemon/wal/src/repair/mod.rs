//! The way back from damage: keep every good commit, quarantine the rest, and record the loss.
//!
//! `inventory` finds what is left, `salvage` picks the good commits out of it, `tail` works out what
//! may have followed them, and `plan` makes a new manifest of all that. Only `apply` writes.
//!
//! No committed byte is rewritten. A segment is sealed at its last good commit, and good commits
//! after the damage are copied to new segments.

mod apply;
mod earlier;
mod expand;
mod goal;
mod image;
mod inventory;
mod made;
mod numbers;
mod plan;
mod record;
mod salvage;
mod show;
mod tail;

pub use goal::{Goal, NotesThrough};
pub use plan::Repair;
