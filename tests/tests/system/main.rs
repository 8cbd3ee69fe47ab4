//! Tests that need root or a tool: one module a topic. `tests/system/run` runs them.

#![cfg(test)]

mod clock;
mod clumsy;
mod compatibility;
mod crashes;
mod fallback;
mod first_use;
mod format;
mod forward;
mod full_disk;
mod host;
mod journalctl;
mod jq;
mod logrotate;
mod neighbours;
mod network;
mod power_cut;
mod privileges;
mod producers;
mod syscalls;
mod tamper;
mod trace;
mod unreadable;
mod users;
mod volume;
mod witness;
