//! Writing. `commit` is the path that a reply waits for. The other parts prepare for a commit or
//! follow it.

mod active;
mod background;
mod commit;
mod compress;
mod cut;
mod erase;
mod head_file;
mod preallocate;
mod rewrite;
mod rotate;
mod writer;

pub(crate) use active::alignment_for;
pub use background::{BackgroundThread, BackgroundWriter};
pub use commit::{Draft, Leaf, NOTE_NONCE_BYTES};
pub(crate) use compress::SegmentEncoder;
pub use erase::delete_copies;
pub use rewrite::Rewrite;
pub(crate) use writer::Recovered;
pub use writer::Writer;
