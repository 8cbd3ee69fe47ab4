//! Runs part of a test in a forked child, where it may change its user, folder or descriptors.

use std::panic::{AssertUnwindSafe, catch_unwind};

use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork};

/// Runs `work` in a forked child, and demands that it does not panic. The child prints a panic's
/// message only if the tests run with `--nocapture`.
#[allow(unsafe_code)]
#[track_caller]
pub fn in_child(work: impl FnOnce()) {
    // SAFETY: the child uses the allocator, which glibc and musl keep usable, and what `work` was
    // given. It never returns into the test harness.
    match unsafe { fork() }.unwrap() {
        ForkResult::Parent { child } => {
            assert_eq!(waitpid(child, None), Ok(WaitStatus::Exited(child, 0)), "the child failed");
        }
        ForkResult::Child => {
            let failed = catch_unwind(AssertUnwindSafe(work)).is_err();
            // SAFETY: it only ends the process.
            unsafe { nix::libc::_exit(failed.into()) }
        }
    }
}
