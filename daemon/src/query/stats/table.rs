//! The count of each group, in bounded memory.

use std::collections::HashMap;

use inkwal_proto::{Problem, Reason};

pub(super) const MAX_GROUPS: usize = 250_000;
const MAX_KEY_BYTES: usize = 16 << 20;
/// What the map and the allocator take for each group.
const GROUP_OVERHEAD_BYTES: usize = 64;

/// A group's key is the start of its interval as a little-endian `i64`, and then its values.
#[derive(Debug, Default)]
pub(super) struct Table {
    counts: HashMap<Box<[u8]>, u64>,
    key_bytes: usize,
}

impl Table {
    #[inline]
    pub(super) fn add(&mut self, key: &[u8], count: u64) -> Result<(), Problem> {
        if let Some(known) = self.counts.get_mut(key) {
            *known += count;
            return Ok(());
        }
        check_size(self.counts.len() + 1, self.key_bytes + key.len())?;
        self.counts.insert(key.into(), count);
        self.key_bytes += key.len();
        Ok(())
    }

    pub(super) fn merge(&mut self, other: Table) -> Result<(), Problem> {
        other.counts.into_iter().try_for_each(|(key, count)| self.add(&key, count))
    }

    pub(super) fn size_bytes(&self) -> usize {
        self.key_bytes + self.counts.len() * GROUP_OVERHEAD_BYTES
    }

    pub(super) fn into_groups(self) -> Vec<(Box<[u8]>, u64)> {
        self.counts.into_iter().collect()
    }
}

/// Fails if a table cannot hold so many groups with keys of this size together.
#[inline]
pub(super) fn check_size(groups: usize, key_bytes: usize) -> Result<(), Problem> {
    if groups <= MAX_GROUPS && key_bytes <= MAX_KEY_BYTES {
        return Ok(());
    }
    let message = "there are too many groups to count exactly: the limit is 250,000 groups, or 16 \
                   MiB of their values. Select fewer events, or count by fewer fields or by longer \
                   intervals";
    Err(Problem::new(Reason::Limit, message))
}
