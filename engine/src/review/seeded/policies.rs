//! Makes policies from a seed. The vocabulary is tiny, so that the parts often meet.

use std::{
    collections::BTreeSet,
    hash::{DefaultHasher, Hash, Hasher},
    sync::Arc,
};

use serde_json::{Value, json};
use sluicegate_crds::Kind;

use crate::policy::{
    compile::Compiler,
    resources::{Resources, parse_spec},
    runtime::Runtime,
};

pub(super) const ROLES: [&str; 3] = ["a", "b", "c"];
const ENDPOINTS: [&str; 10] = [
    "/x@get",
    "/x@*",
    "/x/{v}@get",
    "/x/y@get",
    "/{w}/y@get",
    "/x/{v}@post",
    "/@*",
    "/x/y@head",
    "/c/y@get",
    "/{w}@delete",
];
const OF_REQUEST: [&str; 19] = [
    "true",
    "false",
    "1 == 1",
    "'a' in identity.roles",
    "'b' in identity.roles",
    "identity.roles.exists(r, r in ['b', 'c'])",
    "identity.roles.all(r, r != 'c')",
    "identity.roles.exists(r, r in permission.roles)",
    "identity.roles.exists(r, r.startsWith('z'))",
    "size(identity.roles) > 1",
    "permission['roles'][0] in identity.roles",
    "permission.roles.exists(i, r, i < 1 && r in identity.roles)",
    "request.claims.tier == 1",
    "request.claims.tier >= permission.least",
    "principal == 'ada'",
    "request.method == 'GET'",
    "pathParameters.v == '7'",
    "context.lane == 'fast'",
    "action == 'get'",
];
const OF_ROW: [&str; 9] = [
    "row.t == request.claims.t",
    "row.t == request.claims.t",
    "row.u == principal",
    "row.k < 2",
    "row.k == 1",
    "!(row.k > 0)",
    "request.method == 'GET'",
    "request.claims.tier == 1",
    "('a' in identity.roles || row.k == 0)",
];
const FIELDS: [&str; 9] = ["s", "e", "k", "t", "u", "o", "o.s", "o.p", "n"];
const CEDAR: [&str; 3] = [
    "permit(principal, action, resource);",
    "@redact(\"s\") permit(principal, action, resource);",
    "permit(principal, action == Action::\"get\", resource);",
];

/// Each choice has a name, and depends only on that name and the seed. So one can change while the rest stay.
#[derive(Clone)]
pub(super) struct Dice {
    seed: u64,
    changed: Vec<(String, u64)>,
    /// The names of the choices that were made.
    pub(super) made: Vec<String>,
}

impl Dice {
    pub(super) fn new(seed: u64) -> Self {
        Self { seed, changed: Vec::new(), made: Vec::new() }
    }

    /// The same dice, with one more choice thrown again.
    pub(super) fn changing(&self, name: &str, salt: u64) -> Self {
        Self { changed: [&self.changed[..], &[(name.into(), salt)]].concat(), ..Self::new(self.seed) }
    }

    fn below(&mut self, name: &str, bound: usize) -> usize {
        let mut hasher = DefaultHasher::new();
        (self.seed, name, Vec::from_iter(self.changed.iter().filter(|(changed, _)| changed == name))).hash(&mut hasher);
        self.made.push(name.into());
        hasher.finish() as usize % bound
    }

    fn one_in(&mut self, name: &str, odds: usize) -> bool {
        self.below(name, odds) == 0
    }

    fn pick<T: Copy>(&mut self, name: &str, choices: &[T]) -> T {
        choices[self.below(name, choices.len())]
    }

    /// Each of `choices`, with these odds.
    fn some(&mut self, name: &str, choices: &[&'static str], odds: usize) -> Vec<&'static str> {
        choices.iter().copied().filter(|choice| self.one_in(&format!("{name} {choice}"), odds)).collect()
    }

    /// A member, with these odds, or else a null.
    fn maybe(&mut self, name: &str, odds: usize, make: impl FnOnce(&mut Self) -> Value) -> Value {
        if self.one_in(&format!("{name}?"), odds) { make(self) } else { Value::Null }
    }

    /// The resources, and their runtime unless one of them is invalid.
    pub(super) fn policy(&mut self) -> (Value, Option<Arc<Runtime>>) {
        let mut all = vec![(Kind::AccessControlPolicy, "policy".to_owned(), self.settings())];
        all.extend(["l0", "l1"].map(|name| (Kind::AclPolicy, name.into(), self.acl(name))));
        all.extend(["r0", "r1", "r2"].map(|name| (Kind::RuleBody, name.into(), self.rule(name))));
        all.extend(["rows", "columns", "cel"].map(|name| (Kind::RuleBody, name.into(), self.filter(name))));
        all.extend(["p", "q"].map(|name| (Kind::DataPolicy, name.into(), self.data_policy(name))));
        let mut keys = BTreeSet::new();
        for name in ["e0", "e1", "e2"] {
            let key = self.pick(&format!("{name} key"), &ENDPOINTS);
            if !self.one_in(&format!("{name} gone"), 5) && keys.insert(key) {
                all.push((Kind::EndpointRule, name.into(), self.endpoint(name, key)));
            }
        }
        if !self.one_in("collection gone", 4) {
            all.push((Kind::EndpointRule, "c".into(), self.collection()));
            let required = json!({"collection": "c", "action": self.pick("doc action", &["read", "print"])});
            let key = self.pick("doc key", &["/c/{id}/doc@get", "/c/{id}/doc@*"]);
            let document = json!({"endpoint": key, "requireRow": required, "mode": self.mode("doc")});
            all.extend(self.one_in("doc", 2).then(|| (Kind::EndpointRule, "doc".into(), document)));
        }
        let mut resources = Resources::default();
        for (kind, name, spec) in &mut all {
            if *kind == Kind::EndpointRule {
                spec["policyRef"] = json!({"name": "policy"});
            }
            drop_nulls(spec);
            resources.insert(&**name, parse_spec(*kind, name, spec).expect("the specs are well formed"), None);
        }
        let build = Compiler::default().build(&resources, "policy");
        (json!(all), build.runtime.filter(|_| !build.findings.iter().any(|finding| finding.is_error())))
    }

    fn mode(&mut self, name: &str) -> Value {
        self.maybe(&format!("{name} mode"), if name == "c" { 4 } else { 9 }, |dice| {
            dice.pick(&format!("{name} mode"), &["Audit", "Enforce"]).into()
        })
    }

    fn settings(&mut self) -> Value {
        json!({
            "upstreams": [{"name": "api", "url": "http://api"}],
            "authentication": {"allowAnonymous": self.one_in("anonymous", 2), "jwt": [{"issuer": "https://issuer"}]},
            "enabled": !self.one_in("disabled", 25),
            "mode": self.mode("policy"),
            "accessRuleLogic": self.pick("logic", &["any", "all"]),
            "defaultDeny": !self.one_in("open", 3),
            "defaultInclude": self.one_in("include", 2),
            "skipPathPrefixes": self.some("skip", &["/x/y", "/w"], 6),
            "paths": {"ignoreCase": self.one_in("ignoreCase", 3)},
            "acls": self.some("acls", &["l0"], 4),
            "responseFilter": {"failOpen": self.one_in("failOpen", 10)},
            "mcp": {"path": "/mcp", "allowMethods": self.some("methods", &["prompts/list"], 2)},
        })
    }

    fn acl(&mut self, name: &str) -> Value {
        if self.one_in(&format!("{name} lists"), 2) {
            return json!({
                "allow": self.some(&format!("{name} allow"), &ROLES, 2),
                "deny": self.some(&format!("{name} deny"), &ROLES, 4),
                "allowConsumers": self.some(&format!("{name} allowed"), &["bo"], 5),
                "denyConsumers": self.some(&format!("{name} denied"), &["ada"], 6),
                "consumerGroups": self.maybe(&format!("{name} groups"), 5, |_| json!({"bo": ["a"]})),
            });
        }
        let conditions = [
            json!({"field": "roles", "values": ["a"]}),
            json!({"field": "roles", "values": ["b", "anonymous"]}),
            json!({"field": "roles", "values": ["z"], "strategy": "prefix"}),
            json!({"field": "roles", "exists": true}),
            json!({"field": "method", "values": ["GET"]}),
            json!({"field": "method", "values": ["HEAD", "patch"]}),
            json!({"field": "path", "values": ["/x/"], "strategy": "prefix"}),
            json!({"field": "path", "values": ["/x/7", "/c"]}),
            json!({"field": "path", "values": ["/mcp/v"], "strategy": "prefix"}),
            json!({"field": "tier", "values": ["1"]}),
            json!({"field": "t", "exists": false}),
        ];
        let rules = ["first", "second"].map(|rule| {
            let at = format!("{name} {rule}");
            let tests = (0..=self.below(&format!("{at} count"), 2)).map(|index| {
                let mut test = conditions[self.below(&format!("{at} test {index}"), conditions.len())].clone();
                test["negate"] = self.one_in(&format!("{at} negate {index}"), 3).into();
                test
            });
            json!({
                "conditions": Vec::from_iter(tests),
                "match": self.pick(&format!("{at} match"), &["any", "all"]),
                "action": self.pick(&format!("{at} action"), &["allow", "allow", "deny"]),
                "stop": self.one_in(&format!("{at} stop"), 2),
            })
        });
        json!({"rules": rules, "defaultAction": self.pick(&format!("{name} default"), &["allow", "deny"])})
    }

    fn rule(&mut self, name: &str) -> Value {
        let role_action =
            self.maybe(&format!("{name} role"), 2, |_| json!([{"actionClassName": "RoleBasedAccessControlAction"}]));
        if self.one_in(&format!("{name} cedar"), 8) {
            let cedar = json!({"policies": self.pick(&format!("{name} text"), &CEDAR)});
            return json!({"conditionLanguage": "cedar", "cedar": cedar, "actions": role_action});
        }
        let [a, b, c] = [0, 1, 2].map(|index| self.pick(&format!("{name} term {index}"), &OF_REQUEST));
        let shapes = [
            a.into(),
            a.into(),
            format!("{a} && {b}"),
            format!("{a} || {b}"),
            format!("!({a}) || {b} && {c}"),
            format!("{a} ? {b} : {c}"),
        ];
        let guards = [json!({"deny": {"code": "no"}}), json!({"setContext": {"lane": "fast"}})];
        json!({
            "expression": shapes[self.below(&format!("{name} shape"), shapes.len())],
            "actions": role_action,
            "onMatch": self.maybe(&format!("{name} guard"), 4, |dice| guards[dice.below(&format!("{name} guard"), 2)].clone()),
        })
    }

    fn filter(&mut self, name: &str) -> Value {
        let action = match name {
            "rows" => json!({"actionClassName": "ResponseRowFilterAction"}),
            "columns" => json!({"actionClassName": "ResponseColumnFilterAction"}),
            _ => {
                let keeps = self.pick("cel keeps", &["row.k < 2", "!has(row.s)", "true", "row.u == principal"]);
                json!({"actionClassName": "ResponseCelRowFilterAction", "actionValues": {"rowExpression": keeps}})
            }
        };
        let holds =
            self.pick(&format!("{name} holds"), &["true", "true", "statusCode == 200", "'a' in identity.roles"]);
        json!({"ruleType": "res-fil", "expression": holds, "actions": [action]})
    }

    /// What any EndpointRule may have.
    fn guarded(&mut self, name: &str, rule_odds: usize) -> Value {
        let mut roles = self.some(&format!("{name} roles"), &ROLES, 2);
        if self.one_in(&format!("{name} roles reversed"), 2) {
            roles.reverse();
        }
        json!({
            "acls": self.some(&format!("{name} acls"), &["l0", "l1"], 2 * rule_odds),
            "reqAcc": self.some(&format!("{name} rules"), &["r0", "r1", "r2"], rule_odds),
            "permission": {"roles": roles, "least": self.below(&format!("{name} least"), 3)},
            "allowAnonymous": self.maybe(&format!("{name} anonymous"), 4, |dice| dice.one_in(&format!("{name} anonymous"), 2).into()),
            "action": self.maybe(&format!("{name} action"), 6, |_| "get".into()),
            "mode": self.mode(name),
        })
    }

    fn endpoint(&mut self, name: &str, key: &str) -> Value {
        let mut spec = self.guarded(name, 3);
        spec["endpoint"] = key.into();
        spec["subpaths"] = (!self.one_in(&format!("{name} leaf"), 3)).into();
        spec["tool"] = self.maybe(&format!("{name} tool"), 3, |_| name.into());
        let mut filters = self.some(&format!("{name} filters"), &["rows", "cel", "columns"], 2);
        if self.one_in(&format!("{name} order"), 3) {
            filters.reverse();
        }
        let tests = [
            json!("*"),
            json!([]),
            json!([{"colName": "k", "operator": "<", "colValue": 2}]),
            json!([{"colName": "t", "operator": "=", "colValue": "@t"}]),
            json!([{"colName": "t", "operator": "=", "colValue": "@t"}, {"colName": "k", "operator": "in", "colValue": [0, 2]}]),
        ];
        let lists = ["*", "!s", "!s, e", "!o.s", "!o", "!o, o.s", "k, t", "k, o.p", "k, t, o"].map(Value::from);
        for (filter, block, choices) in [("rows", "row", &tests[..]), ("columns", "col", &lists[..])] {
            for (dimension, value) in [("role", "a"), ("role", "b"), ("role", "c"), ("role", "*"), ("user", "bo")] {
                let at = format!("{name} {block} {value}");
                if filters.contains(&filter)
                    && (value == "a" || self.one_in(&format!("{at}?"), if dimension == "role" { 2 } else { 6 }))
                {
                    spec["permission"][block][dimension][value] = choices[self.below(&at, choices.len())].clone();
                }
            }
        }
        if !filters.is_empty() {
            spec["response"] = json!({
                "combine": self.pick(&format!("{name} combine"), &["any", "all"]),
                "rowsAt": self.maybe(&format!("{name} rowsAt"), 2, |_| "/items".into()),
                "keep": self.maybe(&format!("{name} keep"), 4, |dice| json!(dice.some(&format!("{name} keep"), &["next", "s"], 2))),
            });
        }
        spec["resFil"] = json!(filters);
        spec
    }

    fn collection(&mut self) -> Value {
        let mut spec = self.guarded("c", 7);
        spec["collection"] = "/c/{id}".into();
        spec["data"] = json!({
            "policy": self.pick("c policy", &["p", "p", "p", "q"]),
            "rowsAt": "/items",
            "rowAt": self.maybe("c rowAt", 12, |_| "/n".into()),
            "keep": self.some("c keep", &["next", "s"], 2),
            "omitOnWrite": self.some("c omit", &["e"], 4),
            "totals": self.some("c totals", &["s"], 2),
            "references": self.maybe("c references", 3, |dice| json!({dice.pick("c reference", &["r", "r", "o"]): "c"})),
            "query": {
                "allow": self.maybe("c allow", 2, |dice| json!([dice.pick("c allow", &["page", "page=2", "page=2=3"])])),
                "pin": self.maybe("c pin", 2, |_| json!({"t": "t"})),
                "filter": self.maybe("c filter", 2, |dice| json!({"q": dice.pick("c filter", &["s", "k", "e,k", "o"])})),
            },
        });
        spec
    }

    fn data_policy(&mut self, name: &str) -> Value {
        let grants = (0..3)
            .map(|index| format!("{name}{index}"))
            .filter_map(|at| (!self.one_in(&format!("{at} gone"), 5)).then(|| self.grant(&at)));
        let grants = Vec::from_iter(grants);
        let nested = self.maybe(
            &format!("{name} nested"),
            2,
            |dice| json!({"n": dice.pick(&format!("{name} nested"), &["p", "q"])}),
        );
        json!({"grants": grants, "nested": nested})
    }

    fn grant(&mut self, at: &str) -> Value {
        let mut roles = self.some(&format!("{at} roles"), &ROLES, 2);
        roles.extend(roles.is_empty().then(|| self.pick(&format!("{at} role"), &["*", "a"])));
        let mut actions = self.some(&format!("{at} actions"), &["create", "update", "delete", "print"], 2);
        let writes = actions.contains(&"create") || actions.contains(&"update");
        actions.extend((actions.is_empty() || !self.one_in(&format!("{at} blind"), 6)).then_some("read"));
        let mut condition = |name: &str, odds| {
            let terms = (0..2).filter_map(|index| {
                let at = format!("{at} {name} {index}");
                self.one_in(&format!("{at}?"), odds).then(|| self.pick(&at, &OF_ROW))
            });
            Some(Vec::from_iter(terms).join(" && ")).filter(|text| !text.is_empty())
        };
        let mut grant = json!({"roles": roles, "actions": actions, "where": condition("where", 2)});
        if writes {
            grant["check"] = json!(condition("check", 6));
            grant["write"] = json!(self.some(&format!("{at} write"), &["s", "e", "k", "t", "u", "o", "o.s", "r"], 3));
        }
        let masked = self.some(&format!("{at} masked"), &["e", "s", "o.s", "o"], 6);
        for field in &masked {
            grant["mask"][field] = self.pick(&format!("{at} mask {field}"), &["last4", "email", "redact"]).into();
        }
        match self.below(&format!("{at} view"), 4) {
            0 => grant["show"] = json!([self.some(&format!("{at} show"), &FIELDS, 2), masked].concat()),
            1 | 2 => grant["hide"] = json!(self.some(&format!("{at} hide"), &FIELDS, 5)),
            _ => {}
        }
        grant
    }
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(members) => {
            members.retain(|_, member| !member.is_null());
            members.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}
