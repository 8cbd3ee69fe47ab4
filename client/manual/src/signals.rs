//! What a command inherits of signals.

use std::fs;

/// Whether `nohup` or a shell has set this signal to be ignored. Catching or blocking it would bring
/// it back to life.
pub fn is_signal_ignored(number: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.unwrap_or_default() >> (number - 1) & 1 == 1
}
