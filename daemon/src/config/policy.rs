//! The settings that each commit follows.

use std::time::Duration;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Policy {
    pub(crate) group_commit: bool,
    pub(crate) keys: KeyWindow,
}

/// A key is remembered until it is this old, or until this many newer ones are stored.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeyWindow {
    pub(crate) age: Duration,
    pub(crate) count: usize,
}
