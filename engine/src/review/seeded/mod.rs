//! Checks `matrix` and `diff` against the flow that the gateway runs, over generated policies and requests.
//!
//! `SEEDS=20000 cargo test --lib review::seeded` tries more policies than usual.

mod diff;
mod matrix;
mod policies;
mod requests;

fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(usual, |count| count.parse().expect("SEEDS is a number"))
}
