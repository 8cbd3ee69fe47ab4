//! Divides a bounded thing, such as connections or memory, among senders.
//!
//! A sender may never hold more than it leaves free. Alone it can take half, a second one a
//! quarter, and so on, so that there is always room for one more who needs little.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

/// Who is charged: a user on a Unix socket, or the holder of a token on TCP.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Account {
    User(u32),
    Token(Arc<str>),
}

#[derive(Debug)]
pub(crate) struct Pool {
    holdings: Mutex<Holdings>,
    released: Notify,
}

#[derive(Debug)]
struct Holdings {
    free: usize,
    by_account: HashMap<Account, usize>,
}

impl Pool {
    pub(crate) fn new(size: usize) -> Arc<Self> {
        let holdings = Holdings { free: size, by_account: HashMap::new() };
        Arc::new(Pool { holdings: holdings.into(), released: Notify::new() })
    }

    /// An empty share.
    pub(crate) fn share(self: &Arc<Self>, account: &Account) -> Share {
        Share { pool: self.clone(), account: account.clone(), size: 0 }
    }

    /// A share of one, if the account may have one more.
    pub(crate) fn take_one(self: &Arc<Self>, account: &Account) -> Option<Share> {
        let mut share = self.share(account);
        share.resize(1).then_some(share)
    }

    fn lock(&self) -> MutexGuard<'_, Holdings> {
        self.holdings.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A part of a pool, which goes back when this is dropped.
#[derive(Debug)]
pub(crate) struct Share {
    pool: Arc<Pool>,
    account: Account,
    size: usize,
}

impl Share {
    /// Returns false, and changes nothing, if the account may not have that much.
    #[must_use]
    pub(crate) fn resize(&mut self, size: usize) -> bool {
        let mut holdings = self.pool.lock();
        let own = holdings.by_account.get(&self.account).unwrap_or(&0) - self.size + size;
        let free = (holdings.free + self.size).saturating_sub(size);
        if size > self.size && own > free {
            return false;
        }
        holdings.free = free;
        match own {
            0 => holdings.by_account.remove(&self.account),
            _ => holdings.by_account.insert(self.account.clone(), own),
        };
        if size < self.size {
            self.pool.released.notify_waiters();
        }
        self.size = size;
        true
    }

    pub(crate) fn shrink_to(&mut self, size: usize) {
        let _never_refused = self.resize(size.min(self.size));
    }

    /// Waits until the account may have that much.
    pub(crate) async fn grow_to(&mut self, size: usize) {
        let pool = self.pool.clone();
        loop {
            let released = pool.released.notified();
            if self.resize(size) {
                return;
            }
            released.await;
        }
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn those_who_take_all_they_can_leave_room_for_another() {
        let pool = Pool::new(64);
        let all_of =
            |uid| Vec::from_iter(std::iter::from_fn(|| pool.take_one(&Account::User(uid))));
        let (first, second, third) = (all_of(1), all_of(2), all_of(3));
        assert_eq!([first.len(), second.len(), third.len()], [32, 16, 8]);
        assert!(!pool.share(&Account::User(4)).resize(5));
        drop((first, second, third));
        assert_eq!(all_of(4).len(), 32);
        assert!(pool.lock().by_account.is_empty());
    }
}
