//! The scheduling priority of threads that must not delay a commit.

/// Makes the calling thread step back for producers, unless a sandbox forbids that.
pub(crate) fn lower_priority(niceness: i32) {
    let _ = rustix::process::nice(niceness);
}
