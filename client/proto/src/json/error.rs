//! Why JSON could not be read or written.

use std::fmt::Display;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Error {
    /// The name of a field or a variant that the type neither knows nor ignores.
    #[error("the name {0:?} is unknown")]
    Unknown(String),
    #[error("{0}")]
    Malformed(String),
}

/// An error repeats only the start of what the other side sent.
fn shortened(text: &str) -> String {
    text.chars().take(200).collect()
}

impl serde::de::Error for Error {
    fn custom<T: Display>(fault: T) -> Self {
        Error::Malformed(shortened(&fault.to_string()))
    }

    fn unknown_field(name: &str, _: &[&str]) -> Self {
        Error::Unknown(shortened(name))
    }

    fn unknown_variant(name: &str, _: &[&str]) -> Self {
        Error::Unknown(shortened(name))
    }
}

impl serde::ser::Error for Error {
    fn custom<T: Display>(fault: T) -> Self {
        Error::Malformed(fault.to_string())
    }
}
