//! A request with one answer.

use std::collections::HashSet;

use inkwal_proto::wire::{Reply, Request};

use super::exchange::Dialogue;
use super::unexpected_reply;
use crate::Problem;

/// What the daemon sent, up to the reply that ends the answer.
#[derive(Debug)]
pub(crate) struct Answer<'a> {
    pub(crate) items: Vec<Vec<u8>>,
    pub(crate) last: Reply<'a>,
}

/// A lost connection starts it over. No such request does harm when it is repeated, though the
/// answer to a vacuum or a removal then tells only of the second try.
#[derive(Debug)]
pub(crate) struct Call<T> {
    request: Request,
    items: Vec<Vec<u8>>,
    /// The items of a listing, which the daemon sends in any order and perhaps more than once.
    listed: HashSet<Vec<u8>>,
    understand: fn(Answer<'_>) -> Option<T>,
}

impl<T> Call<T> {
    pub(crate) fn new(request: Request, understand: fn(Answer<'_>) -> Option<T>) -> Self {
        Call { request, items: Vec::new(), listed: HashSet::new(), understand }
    }
}

impl<T> Dialogue for Call<T> {
    type Item = T;

    fn request(&mut self) -> Request {
        self.items.clear();
        self.listed.clear();
        self.request.clone()
    }

    fn hear(&mut self, reply: Reply<'_>) -> Result<Option<T>, Problem> {
        let is_listing = matches!(
            self.request,
            Request::Values { .. } | Request::Names(_) | Request::NestedNames(_)
        );
        match reply {
            Reply::Item(item) if is_listing => {
                self.listed.insert(item.to_vec());
                Ok(None)
            }
            Reply::Item(item) => {
                self.items.push(item.to_vec());
                Ok(None)
            }
            last => {
                if is_listing {
                    self.items.extend(self.listed.drain());
                    self.items.sort_unstable();
                }
                let answer = Answer { items: std::mem::take(&mut self.items), last };
                (self.understand)(answer).ok_or_else(unexpected_reply).map(Some)
            }
        }
    }
}
