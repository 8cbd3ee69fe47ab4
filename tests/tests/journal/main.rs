//! Tests of the real binaries that any user can run: one module a topic.

#![cfg(test)]
