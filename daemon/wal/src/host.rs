//! All that the log takes from the machine besides its disk, so that a test can supply it.

use std::time::SystemTime;

use inkwal_proto::{BootId, Hash, RawFields, Value, hash, put_field};

use crate::Error;
use crate::entropy::Entropy;

/// The clock, the boot, chance, and who this process is.
#[derive(Debug)]
pub struct Host {
    /// Microseconds since 1970.
    pub now_us: fn() -> u64,
    /// Stamped on each commit.
    pub boot: BootId,
    /// For keys, salts and nonces.
    pub entropy: Entropy,
    /// The sender of the log's own records.
    pub sender: Sender,
}

impl Host {
    /// This machine and this process.
    pub fn real() -> Result<Self, Error> {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let sender = Sender::new([
            ("_UID", rustix::process::geteuid().as_raw().to_string()),
            ("_GID", rustix::process::getegid().as_raw().to_string()),
            ("_PID", std::process::id().to_string()),
        ]);
        Ok(Host {
            now_us: || SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as u64),
            boot: boot.trim().replace('-', "").parse().unwrap_or_default(),
            entropy: Entropy::from_kernel()?,
            sender,
        })
    }
}

/// Who sent an event, as encoded fields.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Sender {
    pub(crate) fields: Vec<u8>,
    pub(crate) hash: Hash,
}

impl Sender {
    /// A sender with these fields. A value that is not UTF-8 is kept as bytes.
    pub fn new<'a>(values: impl IntoIterator<Item = (&'a str, impl AsRef<[u8]>)>) -> Self {
        let mut fields = Vec::new();
        for (name, value) in values {
            let bytes = value.as_ref();
            let value = str::from_utf8(bytes).map_or(Value::Bytes(bytes), Value::Text);
            put_field(&mut fields, name, value);
        }
        Sender { hash: hash::sender(&fields), fields }
    }

    /// What stands for it in a leaf.
    #[inline]
    pub fn hash(&self) -> Hash {
        self.hash
    }

    /// Its encoded fields.
    pub fn fields(&self) -> &[u8] {
        &self.fields
    }

    /// The size of its encoding.
    pub fn size_bytes(&self) -> usize {
        self.fields.len()
    }

    /// The `_UID` among a stored sender's fields.
    pub fn uid_in(fields: &[u8]) -> Option<u32> {
        let uid = RawFields(fields).find(|field| field.name == b"_UID")?;
        str::from_utf8(uid.value).ok()?.parse().ok()
    }
}
