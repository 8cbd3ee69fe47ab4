//! The manual is true: its links lead somewhere, its reference is complete and its tutorial runs.

mod links;
mod markdown;
mod reference;
mod tutorial;

use std::path::Path;

/// The top folder of the repository.
fn top() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}
