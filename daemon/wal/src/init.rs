//! Making a journal. The identity is written last, so until then this can simply be run again.

use std::io;
use std::path::Path;

use inkwal_proto::JournalId;

use crate::Error;
use crate::check::{identity_is_lost, log_is_lost, was_ever_used};
use crate::disk::{Access, Lock};
use crate::format::{
    FORMAT_VERSION, Head, Identity, Manifest, Mark, Origin, Segment, SegmentHeader, Tip,
};
use crate::host::Host;
use crate::store::Store;
use crate::write::alignment_for;

/// Makes a journal where there is neither an identity nor a log.
pub fn init(store: &Store, host: &mut Host) -> Result<JournalId, Error> {
    init_log(store, host)?.finish(|_| Ok(()))
}

/// A new log whose identity is still to be written.
#[derive(Debug)]
pub struct Unfinished<'a> {
    store: &'a Store,
    identity: Identity,
    _lock: Lock,
}

impl<'a> Unfinished<'a> {
    pub(crate) fn new(store: &'a Store, identity: Identity, lock: Lock) -> Self {
        Unfinished { store, identity, _lock: lock }
    }

    /// Writes the identity. `adjust` gets its file before it has its name, to give it an owner.
    pub fn finish(self, adjust: impl FnOnce(&Path) -> io::Result<()>) -> Result<JournalId, Error> {
        let (store, bytes) = (self.store, self.identity.encode());
        store.replace_with(&store.identity, Access::CreateSecret, |file| {
            adjust(file.path()).map_err(|error| Error::io("hand over", file.path(), error))?;
            file.write_at(&bytes, 0)
        })?;
        Ok(self.identity.journal)
    }
}

/// All of [`init`] but its last step.
pub fn init_log<'a>(store: &'a Store, host: &mut Host) -> Result<Unfinished<'a>, Error> {
    // Before the folder is made, so that a refusal creates nothing, and again under the lock.
    check_vacant(store)?;
    store.create_dir(&store.dir)?;
    let _lock = store.lock()?;
    check_vacant(store)?;
    store.create_dir(&store.wal())?;

    let identity = Identity::generate(&mut host.entropy);
    let tip = Tip::first(identity.journal);
    store.create(&store.head(), &Head::encode_file(&identity, Mark::from(&tip)))?;

    let active = Segment::starting(&tip, Origin::Rotation);
    let (alignment, _) = alignment_for(store, &store.head())?;
    let header = SegmentHeader::new(identity.journal, tip, alignment, host);
    store.create(&store.segment(&active), &header.encode(&identity))?;

    let manifest =
        Manifest { version: FORMAT_VERSION, journal: identity.journal, sealed: Vec::new(), active };
    store.replace(&store.manifest(), Access::Create, &manifest.encode(&identity))?;
    Ok(Unfinished { store, identity, _lock })
}

fn check_vacant(store: &Store) -> Result<(), Error> {
    match (store.exists(&store.identity)?, store.exists(&store.wal())?) {
        (true, true) if store.exists(&store.manifest())? => Err(Error::Exists(store.dir.clone())),
        (true, true) => Err(log_is_lost(&store.manifest())),
        (true, false) => Err(log_is_lost(&store.wal())),
        (false, true) if was_ever_used(store)? => Err(identity_is_lost(store)),
        (false, _) => Ok(()),
    }
}
