//! The `[quotas]` table: how fast and how much a user or a stream may write.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Deserialize;

use super::values::optional_size;
use crate::access::{TOKEN_PREFIX, is_admin_account, look_up_user};
use crate::shares::Account;

/// The name that stands for each user who has no entry of their own.
const EACH_USER: &str = "*";

#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Quotas {
    users: BTreeMap<String, Quota>,
    streams: BTreeMap<String, Quota>,
    /// The entries of `users` whose names have been looked up.
    #[serde(skip)]
    by_uid: BTreeMap<u32, Quota>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Quota {
    events_per_second: Option<u64>,
    #[serde(deserialize_with = "optional_size")]
    bytes_per_second: Option<u64>,
    #[serde(deserialize_with = "optional_size")]
    pub(crate) bytes_per_day: Option<u64>,
}

impl Quota {
    /// How long these events take at the quota's rates, or `None` if it has no rate.
    pub(crate) fn time_for(&self, events: u64, bytes: u64) -> Option<Duration> {
        let time = |amount: u64, rate: u64| Duration::from_secs_f64(amount as f64 / rate as f64);
        let by_events = self.events_per_second.map(|rate| time(events, rate));
        by_events.max(self.bytes_per_second.map(|rate| time(bytes, rate)))
    }
}

impl Quotas {
    pub(crate) fn of_user(&self, account: Account) -> Option<&Quota> {
        let general = || self.users.get(EACH_USER).filter(|_| !is_admin_account(account));
        let own = match account.uid() {
            Some(uid) => self.by_uid.get(&uid),
            None if self.users.is_empty() => None,
            None => self.users.get(&account.name()),
        };
        own.or_else(general)
    }

    pub(crate) fn of_stream(&self, name: &[u8]) -> Option<&Quota> {
        self.streams.get(str::from_utf8(name).ok()?)
    }

    pub(crate) fn covers_streams(&self) -> bool {
        !self.streams.is_empty()
    }

    /// Looks up the users' names, and returns those that were not found.
    pub(super) fn resolve(&mut self) -> Vec<String> {
        let mut unknown = Vec::new();
        let is_user = |name: &str| name != EACH_USER && !name.starts_with(TOKEN_PREFIX);
        for (name, quota) in self.users.iter().filter(|(name, _)| is_user(name)) {
            match look_up_user(name) {
                Some(uid) => drop(self.by_uid.insert(uid, *quota)),
                None => unknown.push(name.clone()),
            }
        }
        unknown
    }

    pub(super) fn check(&self) -> Result<(), String> {
        if let Some(group) = self.users.keys().find(|name| name.starts_with('@')) {
            return Err(format!("quotas.users takes users, and {group:?} is a group"));
        }
        if self.streams.contains_key(EACH_USER) {
            return Err("quotas.streams takes the names of streams, and has no \"*\"".to_owned());
        }
        for (name, quota) in self.users.iter().chain(&self.streams) {
            let values = [quota.events_per_second, quota.bytes_per_second, quota.bytes_per_day];
            if values.contains(&Some(0)) {
                return Err(format!("the quota of {name:?} has a 0. For no limit, leave it out."));
            }
        }
        Ok(())
    }
}
