//! Rates. A request is paid for after it has gone ahead, and the next one waits until the debt is
//! small again. So a batch of any size gets through, and the average still holds.

use std::collections::HashMap;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use inkwal_wal::raw::lock;

use super::account::Account;

/// After a pause, this much time's worth of requests goes ahead without waiting.
const BURST: Duration = Duration::from_secs(1);
/// Past this many meters, those without a debt are forgotten.
const MAX_METERS: usize = 4096;
/// What a request that stores nothing costs on [`Meter::Requests`], which allows 100 a second.
pub(crate) const REQUEST_COST: Duration = Duration::from_millis(10);

/// What a rate applies to.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Meter {
    /// An account's appends and acknowledgements, under its quota.
    User(Account),
    /// The appends to a stream, under its quota.
    Stream(Vec<u8>),
    /// An account's requests for the status or a checkpoint, and its appends if it may make none.
    Requests(Account),
}

/// The time that a request takes up on one meter.
pub(crate) type Cost = (Meter, Duration);

/// For each meter, the moment at which its debt is paid off.
#[derive(Debug, Default)]
pub(crate) struct Rates(Mutex<HashMap<Meter, Instant>>);

impl Rates {
    /// Books a request on each of its meters, and returns when it may go ahead. If that would be
    /// after `deadline`, it books nothing and returns the meter that is in the way.
    pub(crate) fn book<'a>(
        &self,
        costs: &'a [Cost],
        now: Instant,
        deadline: Instant,
    ) -> Result<Instant, &'a Meter> {
        let mut paid_off = lock(&self.0);
        let mut start = now;
        for (meter, _) in costs {
            let free = paid_off.get(meter).and_then(|paid_off| paid_off.checked_sub(BURST));
            start = start.max(free.unwrap_or(now));
            if start > deadline.max(now) {
                return Err(meter);
            }
        }
        if paid_off.len() >= MAX_METERS {
            paid_off.retain(|_, paid_off| *paid_off > now);
        }
        for (meter, cost) in costs {
            let paid_off = paid_off.entry(meter.clone()).or_insert(now);
            *paid_off = now.max(*paid_off) + deposit(meter, *cost);
        }
        Ok(start)
    }

    /// Charges the streams the rest for a booked request that was stored, and pays them back for
    /// one that was not.
    pub(crate) fn settle(&self, costs: &[Cost], is_stored: bool) {
        for (meter, cost) in costs.iter().filter(|(meter, _)| matches!(meter, Meter::Stream(_))) {
            let booked = deposit(meter, *cost);
            if let Some(paid_off) = lock(&self.0).get_mut(meter) {
                *paid_off = match is_stored {
                    true => *paid_off + (*cost - booked),
                    false => paid_off.checked_sub(booked).unwrap_or(*paid_off),
                };
            }
        }
    }

    /// Cancels every debt, because the rates under which they were made have changed.
    pub(crate) fn reset(&self) {
        lock(&self.0).clear();
    }
}

/// What is booked before the request's outcome is known. Other users share a stream's meter, and
/// they must not wait long for a request that is then refused.
fn deposit(meter: &Meter, cost: Duration) -> Duration {
    if matches!(meter, Meter::Stream(_)) { cost.min(BURST) } else { cost }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_goes_ahead_and_the_rest_waits_until_the_deadline_refuses_it() {
        let (rates, now, half) = (Rates::default(), Instant::now(), BURST / 2);
        let (ours, theirs) = ([(Meter::Stream(vec![1]), half)], [(Meter::Stream(vec![2]), half)]);
        let waits = [(); 7].map(|()| rates.book(&ours, now, now + BURST).ok().map(|at| at - now));
        let zero = Some(Duration::ZERO);
        assert_eq!(waits, [zero, zero, zero, Some(half), Some(BURST), None, None]);
        assert_eq!(rates.book(&theirs, now, now), Ok(now));
        let later = now + 3 * half;
        assert_eq!(rates.book(&ours, later, later), Ok(later));
    }
}
