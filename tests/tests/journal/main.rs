//! Tests of the real binaries that any user can run: one module a topic.

#![cfg(test)]

mod append;
mod chaos;
mod examples;
mod frames;
mod input_forms;
mod keys;
mod library;
mod library_async;
mod lifecycle;
mod limits;
mod missing;
mod operating;
mod reading;
mod reading_terminal;
mod replay;
mod resends;
mod rot;
mod round_trip;
mod run;
mod sender;
mod torn_tail;
