//! What inkwal's commands share in facing a user: usage errors, standard streams, signals, man pages
//! and shell completions. It serves those commands only, and promises no stable interface.

mod blocking;
mod log;
mod pages;
mod signals;
mod usage;

pub use blocking::Blocking;
pub use log::log;
pub use pages::write_if_asked;
pub use signals::is_signal_ignored;
pub use usage::{Mistake, nearest, parse};
