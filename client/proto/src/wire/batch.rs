//! The events of an append, each behind its length.

use crate::fields::{put_prefixed, take_prefixed};
use crate::{Event, Malformed};

/// Adds an event to an [`Append::batch`](super::Append::batch).
pub fn put_event(batch: &mut Vec<u8>, event: &Event) {
    put_prefixed(batch, event.encoded());
}

/// Walks the encoded events of an [`Append::batch`](super::Append::batch). A fault is the last item.
#[derive(Debug, Clone)]
pub struct Batch<'a>(pub &'a [u8]);

impl<'a> Iterator for Batch<'a> {
    type Item = Result<&'a [u8], Malformed>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.0.is_empty() {
            return None;
        }
        Some(take_prefixed(&mut self.0).inspect_err(|_| self.0 = &[]))
    }
}
