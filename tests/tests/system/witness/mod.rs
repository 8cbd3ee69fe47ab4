//! `inkwal-forward --witness` against litewitness, a C2SP witness from Debian.

mod cosigning;
mod server;
mod timer;
