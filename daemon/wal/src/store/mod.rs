//! The journal's files as the log uses them, on any disk, with errors that name the file.

mod folder;
mod handle;
mod room;

pub use folder::Store;
pub use handle::Handle;
pub use room::Room;
pub(crate) use room::full_if_out_of_space;
