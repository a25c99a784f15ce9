//! A build that takes over parts of the last one must come out as one that starts from nothing.

use std::sync::Arc;

use fastrand::Rng;
use serde_json::{Value, from_value, json};
use sluicegate_crds::Kind;

use super::Compiler;
use crate::policy::{
    bundle::Bundle,
    resources::{Resources, parse_spec},
    runtime::Runtime,
    testing,
};

fn pick(random: &mut Rng, options: Value) -> Value {
    options[random.usize(..options.as_array().unwrap().len())].clone()
}

fn policy(random: &mut Rng) -> Value {
    let upstream = |name| json!({"name": name, "url": format!("http://{name}")});
    json!({
        "upstreams": pick(random, json!([[upstream("x")], [upstream("x"), upstream("y")], [upstream("y"), upstream("x")]])),
        "paths": {"ignoreCase": random.bool()},
        "mcp": pick(random, json!([null, {"path": "/mcp"}])),
    })
}

fn endpoint(random: &mut Rng) -> Value {
    let mut spec = pick(
        random,
        json!([
            {"endpoint": "/a@get"},
            {"endpoint": "/a@get", "subpaths": false},
            {"endpoint": "/A@get"},
            {"endpoint": "/a/{id}@*"},
            {"endpoint": "/a@gett"},
            {"endpoint": "/b@get", "tool": "t"},
            {"endpoint": "/b@get", "data": {"policy": "d", "rowsAt": ""}},
            {"endpoint": "/b/{id}@get", "requireRow": {"collection": "e0"}},
            {"collection": "/c/{id}", "data": {"policy": "d"}},
            {"tool": "u"},
        ]),
    );
    spec["policyRef"] = json!({"name": "p"});
    spec["reqAcc"] = pick(random, json!([[], ["r0"], ["r0"], ["r1"]]));
    spec["acls"] = pick(random, json!([[], [], ["acl"]]));
    spec["upstream"] = pick(random, json!([null, null, "y"]));
    spec["permission"] = pick(random, json!([null, {"limit": 1}, {"limit": 2}]));
    spec
}

/// Most edits are of one EndpointRule, as in life.
fn edit(random: &mut Rng, resources: &mut Resources) {
    let (kind, name, spec) = match random.usize(..12) {
        0 => (Kind::AccessControlPolicy, "p".into(), policy(random)),
        1 | 2 => {
            let expression = pick(random, json!(["true", "false", "limit > 1", "1 +"]));
            (Kind::RuleBody, format!("r{}", random.usize(..2)), json!({"expression": expression}))
        }
        3 => (Kind::AclPolicy, "acl".into(), pick(random, json!([{"allow": ["x"]}, {"deny": ["x"]}]))),
        4 => {
            let grant = json!({"roles": ["*"], "actions": pick(random, json!([["read"], ["create"]]))});
            (Kind::DataPolicy, "d".into(), json!({"grants": [grant]}))
        }
        _ => (Kind::EndpointRule, format!("e{}", random.usize(..5)), endpoint(random)),
    };
    if kind != Kind::AccessControlPolicy && random.usize(..8) == 0 {
        resources.remove(kind, &name);
    } else {
        resources.insert(&name, parse_spec(kind, &name, &spec).unwrap(), None);
    }
}

fn assert_same(reused: &Arc<Runtime>, afresh: &Arc<Runtime>, seed: u64) {
    let upstreams =
        |runtime: &Runtime| Vec::from_iter(runtime.endpoints.iter().map(|it| Some(it.links.as_ref()?.upstream)));
    assert!(reused.router == afresh.router, "seed {seed}");
    assert_eq!((&reused.tools, upstreams(reused)), (&afresh.tools, upstreams(afresh)), "seed {seed}");
    for path in ["/a", "/A", "/a/1", "/b", "/b/1", "/c", "/c/1"] {
        let test = json!({"name": "", "request": {"path": path}, "stored": {"/c/1": {"id": 1}}, "expect": {}});
        let test = from_value(test).unwrap();
        let [one, other] = [reused, afresh].map(|runtime| runtime.simulate(&test)).map(|it| (it.status, it.allowed));
        assert_eq!(one, other, "seed {seed}: {path}");
    }
}

#[test]
fn a_runtime_does_not_depend_on_the_one_before_it() {
    let (mut shared_routers, mut shared_links) = (0, 0);
    for seed in 0..40 {
        let (mut random, compiler) = (Rng::with_seed(seed), Compiler::default());
        let mut resources = testing::resources([(Kind::AccessControlPolicy, "p", policy(&mut random))]);
        let mut built = compiler.build(&resources, "p").runtime.unwrap();
        let mut loaded = built.clone();
        for _ in 0..60 {
            edit(&mut random, &mut resources);
            let afresh = Compiler::default().build(&resources, "p");
            let next = compiler.build_after(&resources, "p", Some(&built));
            assert_eq!(next.findings, afresh.findings, "seed {seed}");
            let (next, afresh) = (next.runtime.unwrap(), afresh.runtime.unwrap());
            assert_same(&next, &afresh, seed);

            let stored = next.bundle().encode().bytes;
            let bundle = Bundle::decode_after(&stored, Some(loaded.bundle())).unwrap();
            loaded = compiler.load_after(bundle, Some(&loaded)).unwrap();
            assert_same(&loaded, &Compiler::default().load(Bundle::decode(&stored).unwrap()).unwrap(), seed);

            shared_routers += usize::from(Arc::ptr_eq(&next.router, &built.router));
            let links = next.endpoints.iter().zip(&built.endpoints).flat_map(|(a, b)| a.links.iter().zip(&b.links));
            shared_links += links.filter(|(a, b)| Arc::ptr_eq(a, b)).count();
            built = next;
        }
    }
    assert!(shared_routers > 100 && shared_links > 100, "{shared_routers} routers, {shared_links} links");
}
