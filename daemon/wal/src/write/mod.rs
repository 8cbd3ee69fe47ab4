//! Writing. `commit` is the path to a reply; the rest prepares for it or tidies up after it.

mod active;
mod commit;
mod cut;
mod rotate;
mod runway;
mod upkeep;
mod writer;

pub(crate) use active::alignment_for;
pub use commit::{Draft, Leaf};
pub use runway::Room;
pub use upkeep::{BackgroundThread, BackgroundWriter};
pub(crate) use writer::Recovered;
pub use writer::Writer;
