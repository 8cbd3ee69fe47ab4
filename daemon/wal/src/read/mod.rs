//! Reading durable commits, beside a writer or without one.

mod blocks;
mod compressed;
mod erasures;
mod file;
mod pins;
mod registry;
mod scanner;
mod view;
mod window;

pub(crate) use blocks::Blocks;
pub(crate) use compressed::CompressedFile;
pub use erasures::Erasures;
pub use file::SegmentFile;
pub(crate) use file::{missing, read_header};
pub(crate) use pins::Pins;
pub use registry::CompressedSegments;
pub use scanner::{ScannedEvent, Scanner};
pub use view::{Reader, View};
