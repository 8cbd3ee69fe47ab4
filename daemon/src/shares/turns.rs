//! Lets each account have one request at a time in a queue that all accounts share.
//!
//! A first-come, first-served queue behind this serves the accounts in rotation, however many
//! connections one of them has.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use inkwal_wal::raw::lock;
use tokio::sync::OwnedMutexGuard;

use super::account::Account;

#[derive(Debug, Default)]
pub(crate) struct Turns(Mutex<HashMap<Account, Arc<tokio::sync::Mutex<()>>>>);

impl Turns {
    /// Waits until the account's earlier requests have ended their turns.
    pub(crate) async fn take(&self, account: Account) -> OwnedMutexGuard<()> {
        let line = {
            let mut lines = lock(&self.0);
            lines.retain(|_, line| Arc::strong_count(line) > 1);
            lines.entry(account).or_default().clone()
        };
        line.lock_owned().await
    }
}
