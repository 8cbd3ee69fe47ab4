//! Tests of the real binaries that any user can run: one module a topic.

#![cfg(test)]

mod append;
mod chaos;
mod consistency;
mod consumers;
mod docs;
mod examples;
mod forgery;
mod forgery_structure;
mod frames;
mod input_forms;
mod keys;
mod layers;
mod library;
mod library_async;
mod library_process;
mod library_tracing;
mod library_versions;
mod lifecycle;
mod limits;
mod manual;
mod missing;
mod old_journals;
mod operating;
mod pipes;
mod proofs;
mod queries;
mod queries_nested;
mod quotas;
mod reading;
mod reading_mistakes;
mod reading_streams;
mod reading_terminal;
mod repair;
mod replay;
mod resends;
mod retention;
mod rot;
mod round_trip;
mod run;
mod sender;
mod surroundings;
mod torn_tail;
mod verify;
mod wire;
