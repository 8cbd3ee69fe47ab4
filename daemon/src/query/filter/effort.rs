//! A bound on the work that a filter may do on one event, since a turn cannot end within an event.

/// Work done on the present event. A unit takes about a nanosecond.
///
/// It is counted and not timed, so a query gets the same answer however busy the machine is.
#[derive(Debug, Default)]
pub(super) struct Effort(usize);

impl Effort {
    /// Work that is short enough not to be watched, even if it all turns out to be needed.
    pub(super) const BRIEF: usize = 1 << 25;
    const MAX: usize = 1 << 30;

    /// Counts work, and returns whether it is allowed.
    #[inline]
    pub(super) fn spend(&mut self, units: usize) -> bool {
        self.0 = self.0.saturating_add(units);
        !self.is_exhausted()
    }

    /// Counts work if all the event's work together stays brief, and returns whether it does.
    #[inline]
    pub(super) fn spend_briefly(&mut self, units: usize) -> bool {
        self.0.saturating_add(units) <= Self::BRIEF && self.spend(units)
    }

    #[inline]
    pub(super) fn is_exhausted(&self) -> bool {
        self.0 > Self::MAX
    }
}
