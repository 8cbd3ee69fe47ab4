//! The one door to the file system, so that a simulated disk can stand in for all of it.

mod aligned;
mod real;
mod traits;

pub(crate) use aligned::AlignedBuf;
pub use real::RealDisk;
pub use traits::{Access, Disk, File, FileId, Lock};
