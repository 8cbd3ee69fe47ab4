//! Tests of the real binaries that any user can run: one module a topic.

#![cfg(test)]

mod chaos;
mod frames;
mod lifecycle;
mod limits;
mod missing;
mod resends;
mod rot;
mod round_trip;
mod sender;
mod torn_tail;
