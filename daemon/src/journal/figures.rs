//! What the status shows of the state: who holds how much, and what they should be told.

use inkwal_proto::units::show_seconds;

use super::group_commit::{DISPUTED_KEYS, Journal};
use crate::shares::{Account, Resource};

/// A warning for the status, and the only user whom it concerns, if there is one.
pub(crate) type Notice = (Option<Account>, String);

impl Journal {
    /// Brings the figures in `usage` up to date, and returns the warnings that go with them.
    pub(crate) fn publish_usage(&mut self) -> Vec<Notice> {
        self.expire();
        for (account, count) in std::mem::take(&mut self.state.producers.forgotten).iter() {
            self.usage.add_refusals(account, Resource::RESEND_STATE, count);
        }
        let (state, window) = (&self.state, self.policy.keys);
        let keys = state.keys.holders(window, &self.clock);
        let counts = keys.iter().map(|(account, count, _)| (*account, *count as u64));
        self.usage.replace(Resource::KEYS, counts);
        self.usage.replace(Resource::RESEND_STATE, state.producers.holdings().iter());
        self.usage.replace(Resource::CONSUMERS, state.retained.consumer_holdings().iter());
        self.usage.replace(Resource::BYTES_TODAY, state.spending.users());

        let mut notices =
            Vec::from_iter(self.are_keys_disputed.then(|| (None, DISPUTED_KEYS.into())));
        for (account, _, oldest) in keys.into_iter().filter(|(_, count, _)| *count >= window.count)
        {
            let message = format!(
                "{account} has max_keys ({}) idempotency keys, so its keys are forgotten after \
                 about {}, before their key_window ends. Raise max_keys.",
                window.count,
                show_seconds(oldest.proven_us / 1_000_000)
            );
            notices.push((Some(account), message));
        }
        notices
    }
}
