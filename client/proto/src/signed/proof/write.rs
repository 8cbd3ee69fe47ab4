//! The pieces of a proof. Whoever has the tree walks it, and puts them in order.

use std::ops::Range;

use super::{CHUNK_LEAVES, HIDDEN, MAGIC, OPEN, SAME_SENDER, VERSION, chaining_value, halves};
use crate::fields::put_prefixed;
use crate::hash::{Commit, Nonce};

/// An event that the proof is to show.
#[derive(Debug, Clone, Copy)]
pub struct Shown<'a> {
    /// Its place in its commit.
    pub index: u64,
    pub nonce: &'a Nonce,
    pub sender: &'a [u8],
    pub event: &'a [u8],
}

pub fn put_start(out: &mut Vec<u8>, checkpoint: &str) {
    out.extend(MAGIC);
    out.extend(VERSION.to_le_bytes());
    put_prefixed(out, checkpoint.as_bytes());
}

/// A subtree with no chosen event.
pub fn put_hidden(out: &mut Vec<u8>, hash: &[u8; 32]) {
    out.push(HIDDEN);
    out.extend(hash);
}

/// A subtree of two commits or more, whose halves follow.
pub fn put_open(out: &mut Vec<u8>) {
    out.push(OPEN);
}

/// A commit with at least one chosen event. They are in order.
pub fn put_commit(out: &mut Vec<u8>, commit: &Commit<'_>, shown: &[Shown<'_>]) {
    out.push(OPEN);
    out.extend(commit.previous.0);
    out.extend(commit.first_seq.0.to_le_bytes());
    out.extend(commit.time_us.to_le_bytes());
    out.extend(commit.boot.0);
    out.extend(commit.notes.0);
    out.extend((commit.leaves.len() as u32).to_le_bytes());
    Leaves { out, leaves: commit.leaves, shown, sender: None }.put(0..commit.leaves.len() as u64);
}

struct Leaves<'a> {
    out: &'a mut Vec<u8>,
    leaves: &'a [[u8; 32]],
    /// Those that are still to come.
    shown: &'a [Shown<'a>],
    sender: Option<&'a [u8]>,
}

impl<'a> Leaves<'a> {
    fn put(&mut self, range: Range<u64>) {
        let leaves = &self.leaves[range.start as usize..range.end as usize];
        if !self.shown.first().is_some_and(|next| range.contains(&next.index)) {
            return put_hidden(self.out, &chaining_value(range.start, leaves));
        }
        self.out.push(OPEN);
        if leaves.len() as u64 > CHUNK_LEAVES {
            return halves(&range).into_iter().for_each(|half| self.put(half));
        }
        for (index, leaf) in range.zip(leaves) {
            match self.shown.split_first().filter(|(next, _)| next.index == index) {
                Some((next, rest)) => {
                    self.shown = rest;
                    self.put_event(next.nonce, next.sender, next.event);
                }
                None => put_hidden(self.out, leaf),
            }
        }
    }

    fn put_event(&mut self, nonce: &Nonce, sender: &'a [u8], event: &[u8]) {
        if self.sender.replace(sender) == Some(sender) {
            self.out.push(SAME_SENDER);
        } else {
            self.out.push(OPEN);
            put_prefixed(self.out, sender);
        }
        self.out.extend(nonce);
        put_prefixed(self.out, event);
    }
}
