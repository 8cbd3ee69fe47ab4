//! The output formats.

mod clock;
pub(super) mod csv;
mod export;
mod printer;
mod style;
mod text;

pub(super) use clock::Clock;
pub(super) use printer::Printer;
pub(super) use style::{Format, Style};
