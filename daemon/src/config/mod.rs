//! The settings: what there is to set, and where it is read from.

mod load;
mod policy;
mod quotas;
mod settings;
mod values;

pub(crate) use load::Source;
pub(crate) use policy::{KeyWindow, Policy};
pub(crate) use quotas::{Quota, Quotas};
pub(crate) use settings::{Compression, Config};
