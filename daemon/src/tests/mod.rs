//! Tests that reach across the layers of the daemon. None of this is in the program.

mod queries;
mod simulator;
