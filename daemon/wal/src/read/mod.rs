//! Reading durable commits, beside a writer or without one.

mod file;
mod scanner;
mod view;

pub use file::SegmentFile;
pub(crate) use file::missing;
pub use scanner::Scanner;
pub use view::{Reader, View};
