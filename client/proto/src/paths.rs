//! Where the daemon listens and clients look when nobody says otherwise.

use std::env;
use std::path::PathBuf;

/// The packaged daemon's socket.
pub const SYSTEM_SOCKET: &str = "/run/inkwal/socket";

/// The per-user daemon's socket: in the runtime folder, or without one in the state folder.
pub fn user_socket() -> Option<PathBuf> {
    let base = absolute("XDG_RUNTIME_DIR").or_else(|| xdg("XDG_STATE_HOME", ".local/state"))?;
    Some(base.join("inkwal/socket"))
}

/// The per-user journal's folder.
pub fn user_dir() -> Option<PathBuf> {
    Some(xdg("XDG_DATA_HOME", ".local/share")?.join("inkwal"))
}

fn xdg(variable: &str, under_home: &str) -> Option<PathBuf> {
    absolute(variable).or_else(|| Some(absolute("HOME")?.join(under_home)))
}

/// The XDG specification has a relative path ignored.
fn absolute(variable: &str) -> Option<PathBuf> {
    env::var_os(variable).map(PathBuf::from).filter(|path| path.is_absolute())
}
