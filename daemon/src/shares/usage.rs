//! Who uses how much of each bounded thing, and how often each was refused it.

use std::collections::BTreeMap;
use std::sync::Mutex;

use inkwal_proto::UsageStatus;
use inkwal_wal::raw::lock;

use super::account::Account;

/// Past this many entries, an account's refusals are kept only while it uses the thing.
const MAX_ENTRIES: usize = 16_384;

/// A thing that the daemon has only so much of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Resource(&'static str);

impl Resource {
    pub(crate) const CONNECTIONS: Self = Resource::named("connections");
    pub(crate) const SPARE_CONNECTIONS: Self = Resource::named("spare_connections");
    pub(crate) const LARGE_REQUESTS: Self = Resource::named("large_requests");
    pub(crate) const REQUEST_MEMORY: Self = Resource::named("request_memory");
    pub(crate) const KEYS: Self = Resource::named("keys");
    pub(crate) const RESEND_STATE: Self = Resource::named("resend_state");
    pub(crate) const CONSUMERS: Self = Resource::named("consumers");
    pub(crate) const BYTES_TODAY: Self = Resource::named("bytes_today");
    pub(crate) const DISK: Self = Resource::named("disk");
    pub(crate) const RATE: Self = Resource::named("rate");

    /// The status and the metrics show this name, so it never changes.
    pub(crate) const fn named(name: &'static str) -> Self {
        Resource(name)
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Figures {
    used: u64,
    refused: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Usage(Mutex<BTreeMap<(Account, Resource), Figures>>);

impl Usage {
    /// Records how much an account uses now.
    pub(crate) fn set(&self, account: Account, resource: Resource, used: u64) {
        self.update(account, resource, |figures| figures.used = used);
    }

    /// Records how much every account uses now. Those that are not listed use none.
    pub(crate) fn replace(&self, resource: Resource, used: impl Iterator<Item = (Account, u64)>) {
        lock(&self.0).retain(|(_, each), figures| {
            if *each == resource {
                figures.used = 0;
            }
            figures.used > 0 || figures.refused > 0
        });
        used.for_each(|(account, used)| self.set(account, resource, used));
    }

    /// The figures of the accounts that `is_shown` picks, by user and then by resource.
    pub(crate) fn report(&self, is_shown: impl Fn(Account) -> bool) -> Vec<UsageStatus> {
        let mut rows = BTreeMap::<_, UsageStatus>::new();
        for (&(account, resource), figures) in lock(&self.0).iter() {
            if is_shown(account) {
                let row = rows.entry((account.uid(), account.name(), resource)).or_default();
                (row.user, row.resource) = (account.name(), resource.0.to_owned());
                row.used += figures.used;
                row.refused += figures.refused;
            }
        }
        rows.into_values().collect()
    }

    /// Counts one time that an account was refused something, or had it taken back.
    pub(crate) fn refuse(&self, account: Account, resource: Resource) {
        self.add_refusals(account, resource, 1);
    }

    pub(crate) fn add_refusals(&self, account: Account, resource: Resource, count: u64) {
        self.update(account, resource, |figures| figures.refused += count);
    }

    /// How much all accounts use together.
    pub(crate) fn total(&self, resource: Resource) -> u64 {
        let all = lock(&self.0);
        all.iter().filter(|((_, each), _)| *each == resource).map(|(_, it)| it.used).sum()
    }

    fn update(&self, account: Account, resource: Resource, change: impl FnOnce(&mut Figures)) {
        let mut all = lock(&self.0);
        let figures = all.entry((account, resource)).or_default();
        change(figures);
        if figures.used == 0 && (figures.refused == 0 || all.len() > MAX_ENTRIES) {
            all.remove(&(account, resource));
        }
    }
}
