//! `inkwal stats`: counts that the daemon makes, as a table, JSON or CSV.

mod command;
mod report;

pub(crate) use command::Stats;
