//! Answers `Values` and `Names`: distinct items, sorted, in bounded memory.
//!
//! A pass over the selected events keeps the smallest items that fit. If it had to leave any out,
//! the next pass starts above the last that was sent.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{Problem, RawFields, Reason};

use super::filter::FieldName;
use super::job::{Job, Next, OUTPUT_BYTES, Turn};
use super::scan::Seen;
use super::selection::Selection;
use crate::index::Found;

const PASS_BYTES: usize = 12 << 20;
/// What the set and the allocator take for each item.
const ITEM_OVERHEAD_BYTES: usize = 64;
/// Longer than any that a configuration allows.
const MAX_NAME_BYTES: usize = 8 << 10;

#[derive(Debug)]
pub(super) struct Listing {
    /// Placed once and then copied for each pass, so that all see the same events.
    selection: Selection,
    /// Whose values to list. Without one, names are listed.
    field: Option<FieldName>,
    pass: Option<Selection>,
    items: Smallest,
}

impl Listing {
    pub(super) fn new(selection: Selection, name: Option<String>) -> Result<Self, Problem> {
        if selection.follows() {
            return Err(Problem::new(Reason::Invalid, "a listing cannot follow"));
        }
        if name.as_ref().is_some_and(|name| name.len() > MAX_NAME_BYTES) {
            return Err(Problem::new(Reason::Limit, "no field has so long a name"));
        }
        let field = name.as_deref().map(FieldName::new).transpose()?;
        Ok(Listing { selection, field, pass: None, items: Smallest::new(PASS_BYTES) })
    }
}

impl Job for Listing {
    fn advance(&mut self, turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem> {
        if self.pass.is_some() || self.items.kept.is_empty() {
            if !self.selection.place(turn)? {
                return Ok(Next::Turn);
            }
            let pass = self.pass.get_or_insert_with(|| self.selection.clone());
            let next = pass.advance(turn, &mut |seen| {
                if let Seen::Event(found) = seen {
                    collect(&mut self.items, self.field.as_ref(), found);
                }
                ControlFlow::Continue(())
            })?;
            if next != Next::Done {
                return Ok(Next::Turn);
            }
            self.pass = None;
        }
        while out.len() < OUTPUT_BYTES
            && let Some(item) = self.items.pop()
        {
            wire::put_frame(out, &Reply::Item(&item));
        }
        if !self.items.kept.is_empty() || self.items.start_next_pass() {
            return Ok(Next::Turn);
        }
        wire::put_frame(out, &Reply::End);
        Ok(Next::Done)
    }
}

fn collect(items: &mut Smallest, field: Option<&FieldName>, found: &Found<'_>) {
    let Some(field) = field else {
        let fields = found.event.fields().chain(RawFields(found.sender));
        fields.for_each(|field| items.add(field.name));
        items.add(b"_STREAM");
        return found.boot.into_iter().for_each(|_| items.add(b"_BOOT_ID"));
    };
    field.any(found, |value| {
        items.add(value);
        false
    });
}

/// The smallest items from some floor up, as many as fit.
#[derive(Debug, Default)]
struct Smallest {
    kept: BTreeSet<Box<[u8]>>,
    size_bytes: usize,
    max_bytes: usize,
    floor: Box<[u8]>,
    /// The smallest item that was left out.
    ceiling: Option<Box<[u8]>>,
}

impl Smallest {
    fn new(max_bytes: usize) -> Self {
        Smallest { max_bytes, ..Smallest::default() }
    }

    fn add(&mut self, item: &[u8]) {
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

    fn pop(&mut self) -> Option<Box<[u8]>> {
        self.kept.pop_first().inspect(|item| self.size_bytes -= item.len() + ITEM_OVERHEAD_BYTES)
    }

    /// Returns whether any were left out.
    fn start_next_pass(&mut self) -> bool {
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
