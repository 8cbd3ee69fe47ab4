//! `inkwal-forward --witness` against aics-witness, an independent C2SP witness.

mod cosigning;
mod server;
mod timer;
