//! The bodies of the targets in `fuzz/`. Each takes any bytes, and panics if a promise about them is broken.

mod bundle;
mod casbin;
mod data;
mod mcp;
mod paths;

use std::sync::Arc;

use serde_json::{from_value, json};

pub use self::{
    bundle::bundle,
    casbin::casbin,
    data::{data_filter, data_query, data_write},
    mcp::{events, mcp},
    paths::paths,
};
use crate::{
    filter::reference::Dice,
    policy::{runtime::Runtime, testing::runtime as build},
};

/// The first line chooses a policy, and the rest is a body. The filter and its reference must make the same of it.
pub fn filter(input: &[u8]) {
    let (choices, body) = first_line(input);
    Dice(choices).case().check(body);
}

fn first_line(input: &[u8]) -> (&[u8], &[u8]) {
    memchr::memchr(b'\n', input).map_or((input, &[]), |end| (&input[..end], &input[end + 1..]))
}

/// Whatever compiles must also be able to decide a request and filter its response.
fn exercise(runtime: &Arc<Runtime>) {
    let request = json!({"path": "/offers/7?page=1", "claims": {"sub": "ada", "roles": ["admin"], "age": 36}});
    let response = json!({"body": [{"n": 1, "cost": 2}]});
    runtime.simulate(&from_value(json!({"name": "", "request": request, "response": response, "expect": {}})).unwrap());
}

#[cfg(test)]
mod tests {
    use std::{fs, path::Path};

    use super::*;

    /// Among the seeds is every input that once found a fault.
    #[test]
    fn every_seed_passes_its_target() {
        let seeds = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/seeds");
        let targets = [
            ("bundle", bundle as fn(&[u8])),
            ("casbin", casbin),
            ("data_filter", data_filter),
            ("data_query", data_query),
            ("data_write", data_write),
            ("events", events),
            ("filter", filter),
            ("mcp", mcp),
            ("paths", paths),
        ];
        for (name, target) in targets {
            for seed in fs::read_dir(seeds.join(name)).unwrap() {
                target(&fs::read(seed.unwrap().path()).unwrap());
            }
        }
    }
}
