//! Tests that need root or a tool: one module a topic. `tests/system/run` runs them.

#![cfg(test)]
