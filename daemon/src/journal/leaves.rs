//! Hashes many small events side by side, one in each SIMD lane.
//!
//! One at a time, the leaves are the largest part of the ingest thread's work under a flood. blake3
//! has the code for many inputs but promises nothing about it, so `Cargo.toml` pins the version.
//! `verify` hashes the plain way, and so would report a fault here.

use blake3::platform::{Platform, le_bytes_from_words_32, words_from_le_bytes_32};
use blake3::{BLOCK_LEN, CHUNK_LEN, IncrementCounter, OUT_LEN};
use inkwal_proto::Hash;
use inkwal_proto::hash::{self, Nonce};
use inkwal_wal::raw::{Entropy, Leaf, Sender};

/// The flags of BLAKE3's compression function.
const CHUNK_START: u8 = 1;
const CHUNK_END: u8 = 2;
const ROOT: u8 = 8;
const KEYED_HASH: u8 = 16;

const LANES: usize = 16;
/// Fewer fill no SIMD register.
const MIN_LANES: usize = 4;
/// What a leaf hashes ahead of its event.
const PREFIX_BYTES: usize = size_of::<Nonce>() + size_of::<Hash>();

type Chunk = [u8; CHUNK_LEN];
type States = [[u8; OUT_LEN]; LANES];

/// The leaves of these events, in order.
pub(super) fn of(events: &[&[u8]], sender: &Sender, entropy: &mut Entropy) -> Vec<Leaf> {
    let unhashed = |_| Leaf { nonce: entropy.take(), hash: Hash::default() };
    let mut leaves = Vec::from_iter(events.iter().map(unhashed));
    // All blocks of an input but its last are whole, and lanes must have equally many.
    let whole_blocks = |at: &usize| (PREFIX_BYTES + events[*at].len() - 1) / BLOCK_LEN;
    let mut order = Vec::from_iter(0..events.len());
    order.sort_unstable_by_key(whole_blocks);
    let mut chunks = Vec::new();
    let alike = order.chunk_by(|a, b| whole_blocks(a) == whole_blocks(b));
    for lanes in alike.flat_map(|alike| alike.chunks(LANES)) {
        let blocks = whole_blocks(&lanes[0]);
        let Some(compress) = compressor(blocks).filter(|_| lanes.len() >= MIN_LANES) else {
            for &at in lanes {
                leaves[at].hash = hash::leaf(&leaves[at].nonce, &sender.hash(), events[at]);
            }
            continue;
        };
        chunks.resize(LANES, [0; CHUNK_LEN]);
        for (chunk, &at) in chunks.iter_mut().zip(lanes) {
            chunk[blocks * BLOCK_LEN..][..BLOCK_LEN].fill(0);
            let (prefix, event) = chunk.split_at_mut(PREFIX_BYTES);
            prefix[..size_of::<Nonce>()].copy_from_slice(&leaves[at].nonce);
            prefix[size_of::<Nonce>()..].copy_from_slice(&sender.hash().0);
            event[..events[at].len()].copy_from_slice(events[at]);
        }
        let platform = Platform::detect();
        let states = compress(platform, &chunks[..lanes.len()]);
        for ((chunk, state), &at) in chunks.iter().zip(&states).zip(lanes) {
            let (mut state, last) = (words_from_le_bytes_32(state), &chunk.as_chunks().0[blocks]);
            let len = (PREFIX_BYTES + events[at].len() - blocks * BLOCK_LEN) as u8;
            platform.compress_in_place(&mut state, last, len, 0, KEYED_HASH | CHUNK_END | ROOT);
            leaves[at].hash = Hash(le_bytes_from_words_32(&state));
        }
    }
    leaves
}

/// `None` if there is no whole block, or more than one chunk.
fn compressor(blocks: usize) -> Option<fn(Platform, &[Chunk]) -> States> {
    macro_rules! one_for_each {
        ($($count:literal)*) => {
            match blocks {
                $($count => Some(compress::<{ $count * BLOCK_LEN }>),)*
                _ => None,
            }
        };
    }
    one_for_each!(1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
}

/// The state of each chunk's hash after its first `BYTES`.
fn compress<const BYTES: usize>(platform: Platform, chunks: &[Chunk]) -> States {
    let inputs = Vec::from_iter(chunks.iter().map(|chunk| &chunk.as_chunks::<BYTES>().0[0]));
    let (key, mut states) = (words_from_le_bytes_32(&hash::LEAF), States::default());
    let out = states.as_flattened_mut();
    platform.hash_many(&inputs, &key, 0, IncrementCounter::No, KEYED_HASH, CHUNK_START, 0, out);
    states
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_of_any_sizes_get_the_leaves_that_they_would_get_alone() {
        let seed = std::env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().unwrap());
        println!("seed {seed}");
        let mut random = fastrand::Rng::with_seed(seed);
        let bytes = Vec::from_iter((0..4096).map(|_| random.u8(..)));
        let (sender, mut entropy) = (Sender::new([("_UID", "7")]), Entropy::from_seed([1; 32]));
        for size in 0..CHUNK_LEN + 2 * BLOCK_LEN {
            let spread = [0, 70, 1000][size % 3];
            let lens = Vec::from_iter((0..random.usize(..40)).map(|_| random.usize(..=spread)));
            let lens = lens.into_iter().map(|more| size + more).chain([size; MIN_LANES]);
            let events = Vec::from_iter(lens.map(|len| &bytes[random.usize(..1000)..][..len]));
            let leaves = of(&events, &sender, &mut entropy);
            assert_eq!(leaves.len(), events.len());
            for (leaf, event) in leaves.iter().zip(events) {
                assert_eq!(leaf.hash, hash::leaf(&leaf.nonce, &sender.hash(), event), "{size}");
            }
        }
    }
}
