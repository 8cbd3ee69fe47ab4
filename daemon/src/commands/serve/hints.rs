//! What a newcomer can type next.

use std::path::{Path, PathBuf};

use inkwal_proto::paths;

use crate::os::logging;

pub(super) fn suggest_next_steps(socket: &Path) {
    let on_path = |name| {
        let folders = std::env::var_os("PATH").unwrap_or_default();
        std::env::split_paths(&folders).any(|folder| folder.join(name).exists())
    };
    let beside = std::env::current_exe().map(|own| own.with_file_name("inkwal")).ok();
    let mut command = match beside.filter(|beside| beside.exists() && !on_path("inkwal")) {
        Some(beside) => quoted(&beside),
        None => "inkwal".to_owned(),
    };
    let system = Some(PathBuf::from(paths::SYSTEM_SOCKET)).filter(|system| system.exists());
    if system.or_else(paths::user_socket).as_deref() != Some(socket) {
        command = format!("{command} --socket {}", quoted(socket));
    }
    logging::info("in another terminal, try:");
    for arguments in ["append 'hello, journal'", "-n 10", "status"] {
        logging::info(format_args!("    {command} {arguments}"));
    }
}

/// A path as a shell would take it.
fn quoted(path: &Path) -> String {
    let text = path.to_string_lossy();
    let is_plain = text.chars().all(|next| next.is_alphanumeric() || "/._-".contains(next));
    if is_plain { text.into_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
