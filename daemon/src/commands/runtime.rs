//! The main thread's async runtime.

use crate::os::Failure;

/// Runs `work` on a new runtime, and leaves behind any query that is still reading.
pub(super) fn block_on(work: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().max_blocking_threads(16).thread_name("worker").build();
    let runtime = runtime.map_err(|error| Failure::io("start", error))?;
    let result = runtime.block_on(work);
    runtime.shutdown_background();
    result
}
