//! Random choices that can be replayed.

use std::env;

use fastrand::Rng;

/// A generator seeded from `$INKWAL_SEED`, or else at random. A failing test shows the seed.
pub fn seeded() -> Rng {
    let given = env::var("INKWAL_SEED").ok();
    let seed = given.map_or_else(|| fastrand::u64(..), |seed| seed.parse().expect("a number"));
    eprintln!("replay with INKWAL_SEED={seed}");
    Rng::with_seed(seed)
}
