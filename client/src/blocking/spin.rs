//! Keeps a busy producer awake while a fast disk writes its commit. A producer that pauses between
//! its appends, or has a slow disk, always sleeps.

use std::cell::Cell;
use std::time::{Duration, Instant};

use inkwal_proto::Spin;

/// The longest that a thread stays awake for one answer.
const LIMIT: Duration = Duration::from_micros(250);
/// A thread that has spent longer than this on other work since its last answer is not busy.
const BUSY_GAP: Duration = Duration::from_micros(50);

thread_local! {
    static SPIN: Cell<Spin> = const { Cell::new(Spin::new(LIMIT)) };
}

/// Waits for the daemon's answer. `poll` is given the longest time that it may sleep, if there is
/// one, and says whether the wait is over.
pub fn await_answer(mut poll: impl FnMut(Option<Duration>) -> bool) {
    let (mut spin, began) = (SPIN.get(), Instant::now());
    let is_busy = spin.quick_end().is_some_and(|last| began < last + BUSY_GAP);
    let mut is_over = false;
    while is_busy && !is_over && spin.goes_on(began) {
        is_over = poll(Some(Duration::ZERO));
    }
    if !is_over {
        poll(None);
    }
    spin.ended(began, Instant::now());
    SPIN.set(spin);
}
