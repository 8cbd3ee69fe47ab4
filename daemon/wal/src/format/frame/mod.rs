//! The inner layer of a compressed segment: frames, each of which stands for one stretch of the
//! uncompressed layout and can be decoded alone, and the table that finds them.

mod decode;
mod encode;
mod header;
mod item;
mod table;

pub(crate) use decode::Frame;
pub(crate) use encode::FrameEncoder;
pub(crate) use header::FrameHeader;
pub(crate) use table::{FOOTER_BYTES, Footer, FrameTable, TableEntry};
