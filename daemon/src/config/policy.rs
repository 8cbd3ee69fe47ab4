//! The settings that each commit follows.

use std::sync::Arc;
use std::time::Duration;

use super::quotas::Quotas;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Policy {
    pub(crate) group_commit: bool,
    pub(crate) keys: KeyWindow,
    pub(crate) quotas: Arc<Quotas>,
}

/// A key is remembered until it is this old, or until its user has stored this many newer ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeyWindow {
    pub(crate) age: Duration,
    pub(crate) count: usize,
}
