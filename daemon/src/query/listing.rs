//! Answers `Values`, `Names` and `NestedNames`.
//!
//! The client collects the whole answer anyway, so it also sorts the items and drops repeats. That
//! lets the daemon answer in one pass and in little memory, however many items there are.

use std::collections::HashSet;
use std::ops::ControlFlow;

use inkwal_proto::wire::{self, Reply};
use inkwal_proto::{Arrays, Node, Outline, Problem, RawFields, Reason};

use super::filter::FieldName;
use super::job::{Job, Next, OUTPUT_BYTES, Turn};
use super::scan::Seen;
use super::selection::Selection;
use super::smallest::{ITEM_OVERHEAD_BYTES, Smallest};
use crate::index::Found;

/// How much it remembers of the items that it has sent, so as not to repeat them.
const REMEMBERED_BYTES: usize = 2 << 20;
/// How much one pass of a sorted listing keeps.
const PASS_BYTES: usize = 12 << 20;
/// A long key with many members would make the names of one event far larger than the event.
const MAX_NAMES_BYTES: usize = 16 << 20;

/// What a client asks to have listed.
#[derive(Debug)]
pub(crate) enum Listed<N = String> {
    Values(N),
    Names,
    NestedNames,
}

/// The selected events, and what to take from each.
#[derive(Debug)]
pub(super) struct Source {
    selection: Selection,
    listed: Listed<FieldName>,
}

impl Source {
    pub(super) fn new(selection: Selection, listed: Listed) -> Result<Self, Problem> {
        if selection.follows() {
            return Err(Problem::new(Reason::Invalid, "a listing cannot follow the journal"));
        }
        let listed = match listed {
            Listed::Values(name) => Listed::Values(FieldName::new(&name)?),
            Listed::Names => Listed::Names,
            Listed::NestedNames => Listed::NestedNames,
        };
        Ok(Source { selection, listed })
    }
}

impl Listed<FieldName> {
    fn collect(&self, found: &Found<'_>, turn: &Turn<'_>, add: &mut impl FnMut(&[u8])) {
        if let Listed::Values(name) = self {
            name.any_field(found, |field| {
                let mut add = |value: Node<'_>| {
                    add(&value.text());
                    false
                };
                // A field's own value is listed as it is shown, even if it is an array.
                match field.name == name.as_bytes() {
                    true => add(Node::plain(field.value)),
                    false => field.any_at(name.as_bytes(), Arrays::Elements, &mut add),
                }
            });
            return;
        }
        found.event.fields().chain(RawFields(found.sender)).for_each(|field| add(field.name));
        add(b"_STREAM");
        found.boot.inspect(|_| add(b"_BOOT_ID"));
        if matches!(self, Listed::NestedNames) {
            let mut names = DottedNames { name: Vec::new(), size_bytes: 0, add };
            for field in found.event.fields() {
                field.name.clone_into(&mut names.name);
                field.outline(field.name.len(), &mut names);
            }
            if names.size_bytes > MAX_NAMES_BYTES {
                turn.warn(format!(
                    "event {} has too many nested names to list them all",
                    found.seq
                ));
            }
        }
    }
}

/// Spells out the name of each member of a field's objects.
struct DottedNames<F> {
    /// The latest name, which starts with those of all the objects around it.
    name: Vec<u8>,
    size_bytes: usize,
    add: F,
}

impl<F: FnMut(&[u8])> Outline for DottedNames<F> {
    /// The name's length.
    type Name = usize;

    fn member(&mut self, parent: usize, key: &[u8]) -> usize {
        self.name.truncate(parent);
        self.name.push(b'.');
        self.name.extend_from_slice(key);
        self.size_bytes += self.name.len();
        if self.size_bytes <= MAX_NAMES_BYTES {
            (self.add)(&self.name);
        }
        self.name.len()
    }

    fn leaf(&mut self, _: usize, _: Node<'_>) {}
}

/// Sends each item as it is found. One that it has forgotten is sent again.
#[derive(Debug)]
pub(super) struct Listing {
    source: Source,
    sent: HashSet<Box<[u8]>>,
    sent_bytes: usize,
}

impl Listing {
    pub(super) fn new(source: Source) -> Self {
        Listing { source, sent: HashSet::new(), sent_bytes: 0 }
    }
}

impl Job for Listing {
    fn advance(&mut self, turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem> {
        let Listing { source: Source { selection, listed }, sent, sent_bytes } = self;
        let next = selection.advance(turn, &mut |seen| {
            let Seen::Event(found) = seen else { return ControlFlow::Continue(()) };
            listed.collect(found, turn, &mut |item| {
                if sent.contains(item) {
                    return;
                }
                if *sent_bytes > REMEMBERED_BYTES {
                    sent.clear();
                    *sent_bytes = 0;
                }
                sent.insert(item.into());
                *sent_bytes += item.len() + ITEM_OVERHEAD_BYTES;
                wire::put_frame(out, &Reply::Item(item));
            });
            if out.len() < OUTPUT_BYTES {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        if next == Next::Done {
            wire::put_frame(out, &Reply::End);
        }
        Ok(next)
    }

    fn held_bytes(&self) -> usize {
        self.source.selection.held_bytes() + self.sent_bytes
    }
}

/// Sends each item once and in order, as protocol 1 promises.
#[derive(Debug)]
pub(super) struct SortedListing {
    /// Its selection is placed once and then copied for each pass, so that all see the same events.
    source: Source,
    pass: Option<Selection>,
    items: Smallest,
}

impl SortedListing {
    pub(super) fn new(source: Source) -> Self {
        SortedListing { source, pass: None, items: Smallest::new(PASS_BYTES) }
    }
}

impl Job for SortedListing {
    fn advance(&mut self, turn: &Turn<'_>, out: &mut Vec<u8>) -> Result<Next, Problem> {
        let Source { selection, listed } = &mut self.source;
        if self.pass.is_some() || self.items.size_bytes == 0 {
            if !selection.place(turn)? {
                return Ok(Next::Turn);
            }
            let pass = self.pass.get_or_insert_with(|| selection.clone());
            let next = pass.advance(turn, &mut |seen| {
                if let Seen::Event(found) = seen {
                    listed.collect(found, turn, &mut |item| self.items.add(item));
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
        if self.items.size_bytes > 0 || self.items.start_next_pass() {
            return Ok(Next::Turn);
        }
        wire::put_frame(out, &Reply::End);
        Ok(Next::Done)
    }

    fn held_bytes(&self) -> usize {
        self.source.selection.held_bytes() + self.items.size_bytes
    }
}
