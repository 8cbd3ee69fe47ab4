//! A seeded crash simulator under the real log, commit and repair code.
//!
//! `files` is what a file system holds and what a power cut leaves of it, and `disk` serves that to
//! the log. A `world` runs a `process` on it for some `clients`, crashes it at each IO step, and has
//! `audit` hold every recovery against what the clients were told. `damage` does real damage, for
//! repair to mend. docs/internals/testing.md says how to run it.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used)]

mod audit;
mod backup;
mod cases;
mod clients;
mod damage;
mod disk;
mod erasures;
mod files;
mod process;
mod rewrites;
mod runs;
mod world;
