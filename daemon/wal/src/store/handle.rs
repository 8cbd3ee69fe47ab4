//! One open file.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::Error;
use crate::disk::File;

/// An open file that finishes short reads and writes, and names itself in errors.
#[derive(Debug)]
pub struct Handle {
    file: Box<dyn File>,
    path: PathBuf,
}

#[allow(missing_docs)]
impl Handle {
    pub(super) fn new(file: Box<dyn File>, path: &Path) -> Self {
        Handle { file, path: path.to_owned() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn name<T>(&self, action: &'static str, result: io::Result<T>) -> Result<T, Error> {
        result.map_err(|error| Error::io(action, &self.path, error))
    }

    /// Fills `buf`, or as much of it as the file has. Returns how much.
    pub fn read_at(&self, buf: &mut [u8], offset: u64) -> Result<usize, Error> {
        let mut done = 0;
        while done < buf.len() {
            match self.file.read_at(&mut buf[done..], offset + done as u64) {
                Ok(0) => break,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => done += self.name("read", result)?,
            }
        }
        Ok(done)
    }

    /// Everything from `offset` to the end.
    pub fn read_from(&self, offset: u64) -> Result<Vec<u8>, Error> {
        let mut bytes = vec![0; self.size()?.saturating_sub(offset) as usize];
        let len = self.read_at(&mut bytes, offset)?;
        bytes.truncate(len);
        Ok(bytes)
    }

    pub fn write_at(&self, bytes: &[u8], offset: u64) -> Result<(), Error> {
        let mut done = 0;
        while done < bytes.len() {
            match self.file.write_at(&bytes[done..], offset + done as u64) {
                Ok(0) => return self.name("write", Err(ErrorKind::WriteZero.into())),
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => done += self.name("write", result)?,
            }
        }
        Ok(())
    }

    pub(crate) fn write_durably(&self, bytes: &[u8], offset: u64) -> Result<(), Error> {
        self.write_at(bytes, offset)?;
        self.sync()
    }

    pub fn size(&self) -> Result<u64, Error> {
        self.name("measure", self.file.size())
    }

    pub fn truncate(&self, size: u64) -> Result<(), Error> {
        self.name("truncate", self.file.truncate(size))
    }

    pub fn allocate(&self, offset: u64, len: u64) -> Result<(), Error> {
        self.name("grow", self.file.allocate(offset, len))
    }

    pub fn sync(&self) -> Result<(), Error> {
        self.name("sync", self.file.sync())
    }

    pub fn evict(&self) -> Result<(), Error> {
        self.name("drop the cache of", self.file.evict())
    }
}
