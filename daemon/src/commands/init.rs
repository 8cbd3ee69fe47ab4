//! `inkwald init`.

use inkwal_wal::raw::{self, Host};
use nix::unistd::{self, Uid};

use super::offline::{Location, become_owner, other_owner};
use crate::os::{Failure, logging};

pub(crate) fn run(location: &Location) -> Result<(), Failure> {
    let store = location.source().load()?.store()?;
    let mut host = Host::real()?;
    let journal = match other_owner(&store).filter(|_| !store.identity.starts_with(&store.dir)) {
        // Only root may write where the identity goes, so the owner's part ends before that step.
        Some((uid, gid)) => {
            let become_user = |uid, gid| {
                let switched = unistd::setegid(gid).and_then(|()| unistd::seteuid(uid));
                switched.map_err(|error| Failure::io("change user", error))
            };
            become_user(uid, gid)?;
            let unfinished = raw::init_log(&store, &mut host)?;
            become_user(Uid::from_raw(0), unistd::getgid())?;
            unfinished.finish(|identity| {
                unistd::chown(identity, Some(uid), Some(gid)).map_err(Into::into)
            })?
        }
        None => {
            become_owner(&store)?;
            raw::init(&store, &mut host)?
        }
    };
    logging::info(format_args!("made journal {journal} in {}", store.dir.display()));
    Ok(())
}
