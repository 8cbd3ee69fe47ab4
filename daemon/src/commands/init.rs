//! `inkwald init`.

use inkwal_wal::raw::{self, Host};

use super::offline::{Location, write_as_owner};
use crate::os::{Failure, logging};

pub(crate) fn run(location: &Location) -> Result<(), Failure> {
    let store = location.source().load()?.store()?;
    let mut host = Host::real()?;
    if let Some(journal) = write_as_owner(&store, || Ok(Some(raw::init_log(&store, &mut host)?)))? {
        logging::info(format_args!("made journal {journal} in {}", store.dir.display()));
    }
    Ok(())
}
