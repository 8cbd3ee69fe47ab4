//! State that is derived from the log and from nothing else. The daemon knows only events: what
//! makes one a document or a job is a few field names, which are read here.

mod documents;
mod error;
mod jobs;
mod scope;

pub use documents::{Document, Documents, State};
pub(crate) use documents::{KEY as DOCUMENT_KEY, document_key};
pub use error::ReplayError;
pub use jobs::{Job, JobState, Jobs};
