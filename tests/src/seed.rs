//! Random choices that can be replayed.

use std::env;

use fastrand::Rng;

/// A generator seeded from `$INKWAL_SEED`, or else with 1. A failing test shows the seed.
pub fn seeded() -> Rng {
    let seed = env::var("INKWAL_SEED").map_or(1, |seed| seed.parse().expect("a number"));
    eprintln!("replay with INKWAL_SEED={seed}");
    Rng::with_seed(seed)
}
