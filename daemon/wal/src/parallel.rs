//! Shares work that reads and hashes among the processors.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::{panic, thread};

const MAX_THREADS: usize = 16;

/// The results of `work` for each number below `count`, in order. The lowest are begun first.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let take_share = || {
        let numbers = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        Vec::from_iter(numbers.take_while(|number| *number < count).map(|n| (n, work(n))))
    };
    // Two for each processor, so that one hashes while the other waits for the device.
    let wanted = 2 * thread::available_parallelism().map_or(1, usize::from);
    let mut results = thread::scope(|scope| {
        // The share of a thread that cannot be started falls to the others.
        let spawn = |_| thread::Builder::new().spawn_scoped(scope, take_share).ok();
        let helpers = Vec::from_iter((1..wanted.min(MAX_THREADS).min(count)).filter_map(spawn));
        let mut results = take_share();
        for helper in helpers {
            results.extend(helper.join().unwrap_or_else(|cause| panic::resume_unwind(cause)));
        }
        results
    });
    results.sort_by_key(|(number, _)| *number);
    results.into_iter().map(|(_, result)| result).collect()
}
