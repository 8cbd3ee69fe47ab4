//! Writing. `commit` is the path that a reply waits for. The other parts prepare for a commit or
//! follow it.

mod active;
mod background;
mod commit;
mod cut;
mod preallocate;
mod rotate;
mod writer;

pub(crate) use active::alignment_for;
pub use background::{BackgroundThread, BackgroundWriter};
pub use commit::{Draft, Leaf};
pub(crate) use writer::Recovered;
pub use writer::Writer;
