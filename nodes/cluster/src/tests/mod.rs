//! The real arbiter, replicator, courier and journal in a simulated world.

mod faults;
mod ledger;
mod node;
mod pair;
mod quorum;
mod world;

fn each_seed(seeds: u64, test: impl Fn(u64)) {
    for seed in 0..seeds {
        println!("seed {seed}");
        test(seed);
    }
}
