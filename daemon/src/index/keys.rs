//! A run's sorted keys on disk: each as a varint of its distance from the one before.
//!
//! The keys are hashes and so evenly spread, which makes most distances fit in two bytes. A fence
//! before every 256 keys lets a lookup start there.

use std::ops::{Range, RangeInclusive};

/// A fence is the key before it and the offset of the key after it, each as a `u32`.
pub(super) const FENCE_BYTES: usize = 8;
const KEYS_PER_FENCE: usize = 256;

/// Returns the fences and the distances.
pub(super) fn encode(sorted: &[u32]) -> (Vec<u8>, Vec<u8>) {
    let (mut fences, mut gaps, mut before) = (Vec::new(), Vec::new(), 0_u32);
    for stretch in sorted.chunks(KEYS_PER_FENCE) {
        fences.extend([before, gaps.len() as u32].into_iter().flat_map(u32::to_le_bytes));
        for &key in stretch {
            let mut gap = key - std::mem::replace(&mut before, key);
            while gap >= 0x80 {
                gaps.push(gap as u8 | 0x80);
                gap >>= 7;
            }
            gaps.push(gap as u8);
        }
    }
    (fences, gaps)
}

/// The part of the distances that holds all wanted keys, and the key before that part. `None`
/// means that the fences are malformed.
pub(super) fn locate(
    fences: &[u8],
    wanted: &RangeInclusive<u32>,
    gap_bytes: usize,
) -> Option<(u32, Range<usize>)> {
    let fences = fences.as_chunks::<4>().0.as_chunks::<2>().0;
    let before = |fence: &[[u8; 4]; 2]| u32::from_le_bytes(fence[0]);
    let offset =
        |at| fences.get(at).map_or(gap_bytes, |it: &[_; 2]| u32::from_le_bytes(it[1]) as usize);
    let first = fences.partition_point(|fence| before(fence) < *wanted.start()).saturating_sub(1);
    let end = fences.partition_point(|fence| before(fence) < *wanted.end());
    let part = offset(first)..offset(end);
    (part.start <= part.end && part.end <= gap_bytes)
        .then(|| (fences.get(first).map_or(0, before), part))
}

/// The keys that follow the key `before`.
pub(super) fn decode(before: u32, gaps: &[u8]) -> impl Iterator<Item = u32> {
    gaps.split_inclusive(|byte| *byte < 0x80).scan(before, |key, varint| {
        let gap = varint.iter().rfold(0, |gap, byte| gap << 7 | u32::from(byte & 0x7f));
        *key = key.wrapping_add(gap);
        Some(*key)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_range_of_keys_is_found_on_either_side_of_a_fence() {
        let keys = Vec::from_iter((0..700).chain((30..900).map(|n| n * n)).chain([1 << 27]));
        let (fences, gaps) = encode(&keys);
        for wanted in keys.iter().map(|key| *key..=key + 127) {
            let (before, part) = locate(&fences, &wanted, gaps.len()).unwrap();
            let found = decode(before, &gaps[part]).filter(|key| wanted.contains(key));
            assert!(
                found.eq(keys.iter().copied().filter(|key| wanted.contains(key))),
                "{wanted:?}"
            );
        }
    }
}
