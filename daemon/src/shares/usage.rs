//! Who uses how much of each bounded thing, and how often each was refused it.

use std::collections::BTreeMap;
use std::sync::Mutex;

use inkwal_wal::raw::lock;

use super::account::Account;

/// Past this many entries, an account's refusals are kept only while it uses the thing.
const MAX_ENTRIES: usize = 16_384;

/// A thing that the daemon has only so much of.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Resource(&'static str);

impl Resource {
    pub(crate) const CONNECTIONS: Self = Resource::named("connections");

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

    /// Counts one time that an account was refused something, or had it taken back.
    pub(crate) fn refuse(&self, account: Account, resource: Resource) {
        self.update(account, resource, |figures| figures.refused += 1);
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
