//! How much of one thing each account holds, and who pays when it runs out.

use std::collections::BTreeMap;

use super::account::Account;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Holdings {
    /// An account that holds nothing has no entry.
    held: BTreeMap<Account, u64>,
    total: u64,
}

impl Holdings {
    pub(crate) fn of(&self, account: Account) -> u64 {
        self.held.get(&account).copied().unwrap_or(0)
    }

    pub(crate) fn total(&self) -> u64 {
        self.total
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Account, u64)> {
        self.held.iter().map(|(account, held)| (*account, *held))
    }

    /// Applies [`may_grow`] to this account's holding.
    pub(crate) fn may_grow(&self, account: Account, capacity: u64) -> bool {
        may_grow(self.of(account), self.total, capacity)
    }

    pub(crate) fn add(&mut self, account: Account, amount: u64) {
        self.set(account, self.of(account) + amount);
    }

    pub(crate) fn remove(&mut self, account: Account, amount: u64) {
        self.set(account, self.of(account).saturating_sub(amount));
    }

    fn set(&mut self, account: Account, amount: u64) {
        let before = match amount {
            0 => self.held.remove(&account),
            _ => self.held.insert(account, amount),
        };
        self.total = self.total - before.unwrap_or(0) + amount;
    }

    /// The account that holds the most. Any stranger comes before every user.
    pub(crate) fn largest(&self) -> Option<Account> {
        let largest = self.held.iter().max_by_key(|(account, held)| rank(**account, **held));
        largest.map(|(account, _)| *account)
    }

    /// Who must give way if `asker` wants `amount` more and there is none left. That is the asker
    /// itself, unless another account holds more than the asker then would.
    pub(crate) fn payer(&self, asker: Account, amount: u64) -> Account {
        let asked = rank(asker, self.of(asker) + amount);
        self.largest().filter(|other| rank(*other, self.of(*other)) > asked).unwrap_or(asker)
    }
}

/// The rule for a thing that cannot be taken back: an account may take more only while it holds
/// less than is still free. The largest holder is then the first to be stopped, and it leaves at
/// least as much to the others as it has itself.
pub(crate) fn may_grow(held: u64, total: u64, capacity: u64) -> bool {
    held < capacity.saturating_sub(total)
}

fn rank(account: Account, held: u64) -> (bool, u64) {
    (account.is_stranger(), held)
}

#[cfg(test)]
mod tests {
    use super::Account::{Stranger, User};
    use super::*;

    #[test]
    fn the_largest_holder_pays_and_equals_do_not_take_from_each_other() {
        let mut holdings = Holdings::default();
        holdings.add(User(1), 5);
        holdings.add(User(2), 3);
        assert_eq!(holdings.payer(User(2), 1), User(1));
        assert_eq!(holdings.payer(User(2), 2), User(2));
        assert_eq!(holdings.payer(User(1), 1), User(1));
        holdings.remove(User(1), 5);
        assert_eq!((holdings.largest(), holdings.total()), (Some(User(2)), 3));
    }

    #[test]
    fn each_account_that_takes_all_it_may_leaves_half_to_the_next() {
        let mut holdings = Holdings::default();
        for uid in 1..=3 {
            while holdings.may_grow(User(uid), 64) {
                holdings.add(User(uid), 1);
            }
        }
        assert_eq!(Vec::from_iter(holdings.iter().map(|(_, held)| held)), [32, 16, 8]);
    }

    #[test]
    fn a_stranger_pays_before_any_user() {
        let mut holdings = Holdings::default();
        holdings.add(User(1), 100);
        assert_eq!(holdings.payer(Stranger(2), 1), Stranger(2));
        holdings.add(Stranger(2), 1);
        assert_eq!(holdings.payer(User(1), 1), Stranger(2));
    }
}
