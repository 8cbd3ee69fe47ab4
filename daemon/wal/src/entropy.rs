//! Random bytes from one seed: cheap enough for every event, and repeatable in a simulation.

use crate::Error;

/// A stream of unpredictable bytes, given an unpredictable seed.
pub struct Entropy {
    stream: blake3::OutputReader,
    block: [u8; 1024],
    used: usize,
}

impl Entropy {
    /// Seeded by the kernel.
    pub fn from_kernel() -> Result<Self, Error> {
        let mut seed = [0; 32];
        // A request this small is never cut short.
        rustix::io::retry_on_intr(|| {
            rustix::rand::getrandom(&mut seed, rustix::rand::GetRandomFlags::empty())
        })
        .map_err(|error| Error::io("get bytes from", "getrandom", error.into()))?;
        Ok(Entropy::from_seed(seed))
    }

    /// The same seed gives the same bytes.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        let stream = blake3::Hasher::new_keyed(&seed).finalize_xof();
        Entropy { stream, block: [0; 1024], used: 1024 }
    }

    /// The next few bytes.
    pub fn take<const N: usize>(&mut self) -> [u8; N] {
        if self.used + N > self.block.len() {
            self.stream.fill(&mut self.block);
            self.used = 0;
        }
        let mut bytes = [0; N];
        bytes.copy_from_slice(&self.block[self.used..self.used + N]);
        self.used += N;
        bytes
    }
}

impl std::fmt::Debug for Entropy {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Entropy")
    }
}
