//! Locking without a check for poison.

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex. A panic aborts the daemon, so there it is never found poisoned.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
