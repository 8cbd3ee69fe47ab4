//! Sorts a listing in bounded memory, for clients of protocol 1, which do not sort it themselves.
//!
//! A pass over the selected events keeps the smallest items that fit. If it had to leave any out,
//! the next pass starts with the smallest of those.

use std::collections::BTreeSet;

/// What a set and the allocator take for each item.
pub(super) const ITEM_OVERHEAD_BYTES: usize = 64;

/// The smallest items from some floor up, as many as fit.
#[derive(Debug, Default)]
pub(super) struct Smallest {
    kept: BTreeSet<Box<[u8]>>,
    pub(super) size_bytes: usize,
    max_bytes: usize,
    floor: Box<[u8]>,
    /// The smallest item that was left out.
    ceiling: Option<Box<[u8]>>,
}

impl Smallest {
    pub(super) fn new(max_bytes: usize) -> Self {
        Smallest { max_bytes, ..Smallest::default() }
    }

    pub(super) fn add(&mut self, item: &[u8]) {
        let is_above = self.ceiling.as_deref().is_some_and(|ceiling| item >= ceiling);
        if is_above || *item < *self.floor || self.kept.contains(item) {
            return;
        }
        self.kept.insert(item.into());
        self.size_bytes += item.len() + ITEM_OVERHEAD_BYTES;
        while self.size_bytes > self.max_bytes && self.kept.len() > 1 {
            self.ceiling = self.kept.pop_last();
            self.size_bytes -= self.ceiling.as_ref().map_or(0, |c| c.len() + ITEM_OVERHEAD_BYTES);
        }
    }

    pub(super) fn pop(&mut self) -> Option<Box<[u8]>> {
        self.kept.pop_first().inspect(|item| self.size_bytes -= item.len() + ITEM_OVERHEAD_BYTES)
    }

    /// Returns whether any were left out.
    pub(super) fn start_next_pass(&mut self) -> bool {
        self.ceiling.take().map(|ceiling| self.floor = ceiling).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passes_in_little_memory_give_each_item_once_and_in_order() {
        let mut items = Vec::from_iter((0..500).map(|n| (n * 37 % 211).to_string().into_bytes()));
        items.extend([Vec::new(), vec![b'5'; 5000]]);
        let (mut smallest, mut listed, mut passes) = (Smallest::new(1000), Vec::new(), 0);
        while passes == 0 || smallest.start_next_pass() {
            items.iter().for_each(|item| smallest.add(item));
            listed.extend(std::iter::from_fn(|| smallest.pop()).map(Vec::from));
            passes += 1;
        }
        assert!(passes > 10);
        assert_eq!(listed, Vec::from_iter(BTreeSet::from_iter(items)));
    }
}
