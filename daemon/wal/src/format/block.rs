//! The outer layer of a compressed segment: blocks that each end in a CRC, in stripes with parity.
//!
//! The CRC tells which blocks are bad, and the parity of their stripe then gives their content back.

use super::codec::{Put, Take};

pub(crate) const BLOCK_BYTES: usize = 4096;
/// What a block holds before its trailer.
pub(crate) const BLOCK_PAYLOAD_BYTES: usize = BLOCK_BYTES - 10;
/// Every stripe but the last has this many blocks of data.
pub(crate) const DATA_BLOCKS: usize = 100;
/// They follow a stripe's data, and make up for as many bad blocks.
pub(crate) const PARITY_BLOCKS: usize = 3;
pub(crate) const STRIPE_BLOCKS: usize = DATA_BLOCKS + PARITY_BLOCKS;
pub(crate) const STRIPE_PAYLOAD_BYTES: usize = DATA_BLOCKS * BLOCK_PAYLOAD_BYTES;

/// What all blocks of one stripe say of it, so that no single block is needed to find the others.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Trailer {
    /// The low 32 bits of the segment's id.
    pub(crate) segment: u32,
    pub(crate) data_blocks: u8,
    pub(crate) is_last: bool,
}

impl Trailer {
    /// `None` unless `block` is a whole block that was written as this one of its file.
    pub(crate) fn decode(block: &[u8], number: u64) -> Option<Self> {
        let (covered, crc) = block.split_last_chunk().filter(|_| block.len() == BLOCK_BYTES)?;
        let mut fields = &covered[BLOCK_PAYLOAD_BYTES..];
        let (segment, [data_blocks, last]) = (fields.u32()?, fields.array()?);
        let is_sound = match last {
            0 => usize::from(data_blocks) == DATA_BLOCKS,
            1 => (1..=DATA_BLOCKS).contains(&data_blocks.into()),
            _ => false,
        };
        (is_sound && u32::from_le_bytes(*crc) == block_crc(covered, number)).then_some(Trailer {
            segment,
            data_blocks,
            is_last: last == 1,
        })
    }
}

fn block_crc(covered: &[u8], number: u64) -> u32 {
    crc32c::crc32c_append(crc32c::crc32c(&number.to_le_bytes()), covered)
}

/// The blocks of the stripe with this index. `payload` fills from 1 to [`DATA_BLOCKS`] of them.
pub(crate) fn encode_stripe(
    payload: &[u8],
    index: u64,
    segment: u32,
    is_last: bool,
) -> Result<Vec<u8>, reed_solomon_simd::Error> {
    let data = payload.chunks(BLOCK_PAYLOAD_BYTES);
    let data_blocks = data.len();
    let parity = reed_solomon_simd::encode(data_blocks, PARITY_BLOCKS, data.clone())?;
    let mut out = Vec::with_capacity((data_blocks + PARITY_BLOCKS) * BLOCK_BYTES);
    let payloads = data.chain(parity.iter().map(Vec::as_slice));
    for (payload, number) in payloads.zip(index * STRIPE_BLOCKS as u64..) {
        let start = out.len();
        out.put(payload).put_u32(segment).put(&[data_blocks as u8, is_last.into()]);
        let crc = block_crc(&out[start..], number);
        out.put_u32(crc);
    }
    Ok(out)
}

/// Fills in the missing ones among the payloads of a stripe's data blocks, which its parity blocks
/// follow. It changes nothing if too many are missing.
pub(crate) fn restore_stripe(payloads: &mut [Option<Vec<u8>>]) {
    let (data, parity) = payloads.split_at_mut(payloads.len() - PARITY_BLOCKS);
    fn present(shards: &[Option<Vec<u8>>]) -> impl Iterator<Item = (usize, &Vec<u8>)> {
        shards.iter().enumerate().filter_map(|(index, shard)| Some((index, shard.as_ref()?)))
    }
    let restored =
        reed_solomon_simd::decode(data.len(), PARITY_BLOCKS, present(data), present(parity));
    for (index, payload) in restored.unwrap_or_default() {
        data[index] = Some(payload);
    }
}
