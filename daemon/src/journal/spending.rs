//! How many bytes each user, and each stream with a quota, has written in its present day.
//!
//! A day starts with the first write after the previous day has ended, and lasts 24 hours. The
//! figures are replayed from the log, so a restart gives nobody a fresh allowance.

use std::collections::BTreeMap;

use inkwal_proto::units::{show_seconds, show_size};
use inkwal_proto::{EventRef, Problem, Reason, Seq};
use inkwal_wal::raw::EVENT_OVERHEAD_BYTES;
use serde::{Deserialize, Serialize};

use crate::clock::{Clock, Past};
use crate::config::{Quota, Quotas};
use crate::shares::Account;

const DAY_US: u64 = 24 * 3600 * 1_000_000;

/// What some events count for against a quota.
#[derive(Debug, Clone, Default)]
pub(super) struct Bill<'a> {
    pub(super) total: Amount,
    /// Only the streams that have a quota.
    pub(super) streams: BTreeMap<&'a [u8], Amount>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Amount {
    pub(super) events: u64,
    pub(super) bytes: u64,
}

impl Amount {
    fn add(&mut self, event: &[u8]) {
        self.events += 1;
        self.bytes += (event.len() + EVENT_OVERHEAD_BYTES) as u64;
    }
}

impl<'a> Bill<'a> {
    #[inline]
    pub(super) fn of(events: impl IntoIterator<Item = &'a [u8]>, quotas: &Quotas) -> Self {
        let mut bill = Bill::default();
        events.into_iter().for_each(|event| bill.add(event, quotas));
        bill
    }

    #[inline]
    pub(super) fn add(&mut self, event: &'a [u8], quotas: &Quotas) {
        self.total.add(event);
        if quotas.covers_streams()
            && let Ok(EventRef { stream, .. }) = EventRef::split(event)
            && quotas.of_stream(stream).is_some()
        {
            self.streams.entry(stream).or_default().add(event);
        }
    }
}

/// The first event of a day and its time stamp.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Moment {
    pub(super) seq: Seq,
    pub(super) time_us: u64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Day {
    began: Moment,
    bytes: u64,
}

impl Day {
    /// A quota loses nothing by a wrong clock, so the time before the start is taken on trust.
    fn left_us(&self, clock: &Clock) -> u64 {
        let Moment { seq, time_us } = self.began;
        let age = clock.age(seq, time_us, DAY_US, Past::default());
        let trusted_us = age.apparent_us.filter(|_| clock.is_before_start(seq));
        DAY_US.saturating_sub(age.proven_us.max(trusted_us.unwrap_or(0)))
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Spending {
    users: BTreeMap<Account, Day>,
    streams: BTreeMap<Vec<u8>, Day>,
}

impl Spending {
    pub(super) fn of(&self, account: Account) -> u64 {
        self.users.get(&account).map_or(0, |day| day.bytes)
    }

    pub(super) fn users(&self) -> impl Iterator<Item = (Account, u64)> {
        self.users.iter().map(|(account, day)| (*account, day.bytes))
    }

    /// Fails if the bill would take its user or one of its streams past `bytes_per_day`.
    pub(super) fn check(
        &self,
        account: Account,
        bill: &Bill<'_>,
        quotas: &Quotas,
        clock: &Clock,
    ) -> Result<(), Problem> {
        if let Some(quota) = quotas.of_user(account)
            && let Some(why) = excess(self.users.get(&account), bill.total, quota, clock)
        {
            return Err(Problem::new(Reason::Quota, format!("{account} {why}")));
        }
        for (&name, &amount) in &bill.streams {
            if let Some(quota) = quotas.of_stream(name)
                && let Some(why) = excess(self.streams.get(name), amount, quota, clock)
            {
                let name = String::from_utf8_lossy(name);
                return Err(Problem::new(Reason::Quota, format!("the stream {name:?} {why}")));
            }
        }
        Ok(())
    }

    pub(super) fn charge(&mut self, account: Option<Account>, bill: &Bill<'_>, now: Moment) {
        let new_day = Day { began: now, bytes: 0 };
        if let Some(account) = account {
            self.users.entry(account).or_insert(new_day).bytes += bill.total.bytes;
        }
        for (name, amount) in &bill.streams {
            self.streams.entry(name.to_vec()).or_insert(new_day).bytes += amount.bytes;
        }
    }

    /// Ends the days that are over.
    pub(super) fn expire(&mut self, clock: &Clock) {
        self.retain(|day| day.left_us(clock) > 0);
    }

    /// Ends the days that were over when a commit with this stamp was written. One that began far
    /// in that commit's future ends too, or it would collect the bytes of all the days after it.
    pub(super) fn expire_at(&mut self, time_us: u64) {
        self.retain(|day| time_us.abs_diff(day.began.time_us) < DAY_US);
    }

    fn retain(&mut self, goes_on: impl Fn(&Day) -> bool) {
        self.users.retain(|_, day| goes_on(day));
        self.streams.retain(|_, day| goes_on(day));
    }

    /// Roughly its size in a snapshot.
    pub(super) fn size_bytes(&self) -> usize {
        32 * self.users.len() + self.streams.keys().map(|name| name.len() + 32).sum::<usize>()
    }
}

/// Says how `amount` would overrun a quota, if it would.
fn excess(day: Option<&Day>, amount: Amount, quota: &Quota, clock: &Clock) -> Option<String> {
    let used = day.map_or(0, |day| day.bytes);
    let limit = quota.bytes_per_day.filter(|limit| used + amount.bytes > *limit)?;
    let advice = match day.filter(|_| amount.bytes <= limit) {
        Some(day) => {
            format!("Its next day starts in {}.", show_seconds(day.left_us(clock) / 1_000_000))
        }
        None => "Raise the quota, or send less at once.".to_owned(),
    };
    let [used, limit, asked] = [used, limit, amount.bytes].map(show_size);
    Some(format!(
        "has used {used} of its bytes_per_day ({limit}), so {asked} more is past its quota. {advice}"
    ))
}
