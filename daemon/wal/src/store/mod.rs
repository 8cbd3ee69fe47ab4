//! The journal's files as the log uses them, on any disk, with errors that name the file.

mod folder;
mod handle;

pub use folder::Store;
pub use handle::Handle;
