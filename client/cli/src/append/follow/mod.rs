//! `inkwal append --source`: stores each line of a log file exactly once, through crashes and
//! rotations.
//!
//! Every batch carries the [`position`] that it leads to, and the daemon stores the two in one
//! commit, if the source still stands where the batch began. So the journal alone says where to go
//! on. [`folder`] lists the rotated files, [`trail`] finds the position among them and chooses the
//! next, and [`follower`] reads.

mod folder;
mod follower;
mod logfile;
mod outbox;
mod position;
mod reading;
mod run;
mod trail;
mod watch;

pub(super) use self::folder::Folder;
pub(super) use self::follower::Plan;
pub(crate) use self::position::Position;
pub(super) use self::run::follow;
