//! Reads the payload of a compressed segment's blocks, and makes up for bad blocks from parity.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use crate::Error;
use crate::format::block::{BLOCK_BYTES, BLOCK_PAYLOAD_BYTES, DATA_BLOCKS, PARITY_BLOCKS};
use crate::format::block::{STRIPE_BLOCKS, Trailer, restore_stripe};
use crate::mutex::lock;
use crate::store::Handle;

/// The payloads of a stripe's blocks. Those that are bad and could not be restored are `None`.
type Stripe = Vec<Option<Vec<u8>>>;

#[derive(Debug)]
pub(crate) struct Blocks {
    file: Arc<Handle>,
    /// The index of the last stripe that was found, and what its blocks say of it.
    last: (u64, Trailer),
    /// The numbers of the blocks that were found bad.
    bad: Mutex<BTreeSet<u64>>,
    /// The stripe that was restored last, since the next read is often from the same.
    restored: Mutex<BTreeMap<u64, Arc<Stripe>>>,
}

impl Blocks {
    /// `None` if no good block is near the file's end. With `segment`, only its blocks count.
    pub(crate) fn open(file: Arc<Handle>, segment: Option<u32>) -> Result<Option<Self>, Error> {
        let count = file.size()? / BLOCK_BYTES as u64;
        for number in (0..count).rev().take(2 * STRIPE_BLOCKS) {
            let found = Trailer::decode(&read_blocks(&file, number..number + 1)?, number);
            if let Some(trailer) = found.filter(|it| segment.is_none_or(|id| id == it.segment)) {
                let (bad, restored) = Default::default();
                let last = (number / STRIPE_BLOCKS as u64, trailer);
                return Ok(Some(Blocks { file, last, bad, restored }));
            }
        }
        Ok(None)
    }

    /// Whether the two blocks after a file's first are those of a compressed segment. One alone could
    /// be a stray write. In a plain segment the first of them holds a commit's tag, which no client
    /// can foresee, so no event can make its CRC fit.
    pub(crate) fn follow_header(file: &Handle) -> Result<bool, Error> {
        let bytes = read_blocks(file, 1..3)?;
        Ok(bytes
            .chunks(BLOCK_BYTES)
            .zip(1..)
            .all(|(block, at)| Trailer::decode(block, at).is_some()))
    }

    /// The low 32 bits of the id of the segment that the blocks belong to.
    pub(crate) fn segment(&self) -> u32 {
        self.last.1.segment
    }

    /// Whether the file's last stripe is there.
    pub(crate) fn has_end(&self) -> bool {
        self.last.1.is_last
    }

    pub(crate) fn payload_bytes(&self) -> u64 {
        let data_blocks = self.last.0 * DATA_BLOCKS as u64 + u64::from(self.last.1.data_blocks);
        data_blocks * BLOCK_PAYLOAD_BYTES as u64
    }

    pub(crate) fn bad(&self) -> Vec<u64> {
        lock(&self.bad).iter().copied().collect()
    }

    /// The numbers of a stripe's blocks, parity included, and the trailer that they must have.
    fn stripe(&self, index: u64) -> (Range<u64>, Trailer) {
        let (last, first) = (self.last.1, index * STRIPE_BLOCKS as u64);
        let full = Trailer { data_blocks: DATA_BLOCKS as u8, is_last: false, ..last };
        let trailer = if index == self.last.0 { last } else { full };
        (first..first + u64::from(trailer.data_blocks) + PARITY_BLOCKS as u64, trailer)
    }

    /// This part of the payload, or `None` if any of it is lost.
    pub(crate) fn read(&self, wanted: Range<u64>) -> Result<Option<Vec<u8>>, Error> {
        if wanted.end > self.payload_bytes() {
            return Ok(None);
        }
        let size = BLOCK_PAYLOAD_BYTES as u64;
        let (mut data, end) = (wanted.start / size, wanted.end.div_ceil(size));
        let mut out = Vec::with_capacity(((end - data) * size) as usize);
        while data < end {
            let (index, skipped) = (data / DATA_BLOCKS as u64, data % DATA_BLOCKS as u64);
            let count = (end - data).min(DATA_BLOCKS as u64 - skipped);
            if !self.read_in_stripe(index, skipped..skipped + count, &mut out)? {
                return Ok(None);
            }
            data += count;
        }
        out.drain(..(wanted.start % size) as usize);
        out.truncate((wanted.end - wanted.start) as usize);
        Ok(Some(out))
    }

    /// Adds the payloads of some of a stripe's blocks to `out`. Returns whether all are there.
    fn read_in_stripe(
        &self,
        index: u64,
        part: Range<u64>,
        out: &mut Vec<u8>,
    ) -> Result<bool, Error> {
        let (numbers, trailer) = self.stripe(index);
        let numbers = numbers.start + part.start..numbers.start + part.end;
        let bytes = read_blocks(&self.file, numbers.clone())?;
        let is_good = |(block, number)| Trailer::decode(block, number) == Some(trailer);
        if bytes.chunks(BLOCK_BYTES).zip(numbers).all(is_good) {
            bytes.chunks(BLOCK_BYTES).for_each(|block| out.extend(&block[..BLOCK_PAYLOAD_BYTES]));
            return Ok(true);
        }
        for payload in &self.restore(index)?[part.start as usize..part.end as usize] {
            let Some(payload) = payload else { return Ok(false) };
            out.extend(payload);
        }
        Ok(true)
    }

    /// Reads a stripe block by block, since a read error may be in just one, and applies its parity.
    fn restore(&self, index: u64) -> Result<Arc<Stripe>, Error> {
        if let Some(stripe) = lock(&self.restored).get(&index) {
            return Ok(stripe.clone());
        }
        let ((numbers, trailer), mut stripe) = (self.stripe(index), Vec::new());
        for number in numbers {
            let mut block = read_blocks(&self.file, number..number + 1)?;
            let is_good = Trailer::decode(&block, number) == Some(trailer);
            block.truncate(BLOCK_PAYLOAD_BYTES);
            stripe.push(is_good.then_some(block));
            if !is_good {
                lock(&self.bad).insert(number);
            }
        }
        restore_stripe(&mut stripe);
        let stripe = Arc::new(stripe);
        *lock(&self.restored) = BTreeMap::from([(index, stripe.clone())]);
        Ok(stripe)
    }

    /// Reads every block, parity included, and notes the bad ones.
    pub(crate) fn check_all(&self) -> Result<(), Error> {
        for index in 0..=self.last.0 {
            let numbers = self.stripe(index).0;
            self.read_in_stripe(index, 0..numbers.end - numbers.start, &mut Vec::new())?;
        }
        Ok(())
    }
}

/// Blocks that the file lacks or that the device cannot read come back as zeros, which fail a CRC.
fn read_blocks(file: &Handle, numbers: Range<u64>) -> Result<Vec<u8>, Error> {
    let mut bytes = vec![0; (numbers.end - numbers.start) as usize * BLOCK_BYTES];
    match file.read_at(&mut bytes, numbers.start * BLOCK_BYTES as u64) {
        Err(error) if !error.is_unreadable() => Err(error),
        _ => Ok(bytes),
    }
}
