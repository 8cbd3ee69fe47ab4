//! Which events a query selects, and which blocks of an index can hold them.

mod compare;
mod compile;
mod condition;
mod effort;
mod field;
mod glob;
mod pattern;
mod rules;
mod shown;

pub(super) use field::{FieldName, MAX_NAME_BYTES};
pub(super) use rules::{Filter, Verdict};
