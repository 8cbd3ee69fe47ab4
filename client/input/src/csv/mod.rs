//! Tables as spreadsheets save them. Each row under the header is an event, and each cell is a text
//! field with the name of its column.

mod header;
mod row;
mod table;

pub(crate) use self::table::Csv;
