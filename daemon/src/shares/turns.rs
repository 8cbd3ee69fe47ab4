//! Lets each account have one request at a time in a queue that all accounts share.
//!
//! A first-come, first-served queue behind this serves the accounts in rotation, however many
//! connections one of them has.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use inkwal_wal::raw::lock;
use tokio::sync::OwnedMutexGuard;

use super::account::Account;

/// Where there are several queues, the key names the queue as well as the account.
#[derive(Debug)]
pub(crate) struct Turns<Key = Account>(Mutex<HashMap<Key, Arc<tokio::sync::Mutex<()>>>>);

impl<Key> Default for Turns<Key> {
    fn default() -> Self {
        Turns(Mutex::default())
    }
}

impl<Key: Eq + Hash> Turns<Key> {
    /// Waits until the earlier requests with this key have ended their turns.
    pub(crate) async fn take(&self, key: Key) -> OwnedMutexGuard<()> {
        let line = {
            let mut lines = lock(&self.0);
            lines.retain(|_, line| Arc::strong_count(line) > 1);
            lines.entry(key).or_default().clone()
        };
        line.lock_owned().await
    }
}
