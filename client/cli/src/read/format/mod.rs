//! The output formats.

mod clock;
mod export;
mod printer;
mod style;
mod text;

pub(super) use clock::Clock;
pub(super) use printer::Printer;
pub(super) use style::{Format, Style};
