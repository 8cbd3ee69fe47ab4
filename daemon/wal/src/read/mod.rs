//! Reading durable commits, beside a writer or without one.

mod file;
mod pins;
mod scanner;
mod view;
mod window;

pub use file::SegmentFile;
pub(crate) use file::missing;
pub(crate) use pins::Pins;
pub use scanner::{ScannedEvent, Scanner};
pub use view::{Reader, View};
