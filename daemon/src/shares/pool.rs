//! A bounded thing that can be taken back from whoever holds the most, such as a connection.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use inkwal_wal::raw::lock;
use tokio_util::sync::CancellationToken;

use super::account::Account;
use super::holdings::Holdings;
use super::usage::{Resource, Usage};

/// Clones share one pool.
#[derive(Debug, Clone)]
pub(crate) struct Pool {
    resource: Resource,
    usage: Arc<Usage>,
    leases: Arc<Mutex<Leases>>,
}

#[derive(Debug, Default)]
struct Leases {
    holdings: Holdings,
    /// Each account's leases, oldest first, with their amounts.
    granted: BTreeMap<LeaseId, (u64, CancellationToken)>,
    next_number: u64,
}

type LeaseId = (Account, u64);

impl Pool {
    pub(crate) fn new(resource: Resource, usage: Arc<Usage>) -> Self {
        Pool { resource, usage, leases: Arc::default() }
    }

    pub(crate) fn held_by(&self, account: Account) -> u64 {
        lock(&self.leases).holdings.of(account)
    }

    /// Leases `amount` out of `capacity`. If that much is not free, the newest leases of whoever
    /// holds the most are revoked. Returns `None` if the asker would itself hold the most.
    pub(crate) fn take(&self, account: Account, amount: u64, capacity: u64) -> Option<Lease> {
        let mut leases = lock(&self.leases);
        while amount > 0 && leases.holdings.total() + amount > capacity {
            let payer = leases.holdings.payer(account, amount);
            self.usage.refuse(payer, self.resource);
            if payer == account {
                return None;
            }
            let (&newest, _) = leases.granted.range((payer, 0)..=(payer, u64::MAX)).next_back()?;
            self.release(&mut leases, newest);
        }
        let (id, revoked) = ((account, leases.next_number), CancellationToken::new());
        if amount > 0 {
            leases.granted.insert(id, (amount, revoked.clone()));
            leases.holdings.add(account, amount);
            self.usage.set(account, self.resource, leases.holdings.of(account));
        }
        leases.next_number += 1;
        Some(Lease { pool: self.clone(), id, revoked })
    }

    fn release(&self, leases: &mut Leases, id @ (account, _): LeaseId) {
        if let Some((amount, revoked)) = leases.granted.remove(&id) {
            revoked.cancel();
            leases.holdings.remove(account, amount);
            self.usage.set(account, self.resource, leases.holdings.of(account));
        }
    }
}

/// A part of a pool, which is held until this is dropped or revoked.
#[derive(Debug)]
pub(crate) struct Lease {
    pool: Pool,
    id: LeaseId,
    revoked: CancellationToken,
}

impl Lease {
    /// Returns once the lease has gone to another account. The holder must then let go promptly
    /// of what the lease stood for, because the pool no longer counts it.
    pub(crate) fn revoked(&self) -> impl Future<Output = ()> + use<> {
        self.revoked.clone().cancelled_owned()
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.pool.release(&mut lock(&self.pool.leases), self.id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_pool_is_shared_out_evenly_and_the_oldest_leases_stay() {
        let pool = Pool::new(Resource::CONNECTIONS, Arc::default());
        let take_all =
            |uid| Vec::from_iter((0..).map_while(|_| pool.take(Account::User(uid), 1, 6)));
        let (first, second) = (take_all(1), take_all(2));
        let revoked = Vec::from_iter(first.iter().map(|lease| lease.revoked.is_cancelled()));
        assert_eq!(revoked, [false, false, false, true, true, true]);
        assert_eq!(second.len(), 3);
        drop(first);
        assert_eq!((pool.held_by(Account::User(1)), take_all(2).len()), (0, 3));
    }
}
