//! The operations of an OpenAPI document, each with the chain that Barbacane would run for it.

use std::rc::Rc;

use sluicegate_manifest::{
    Diagnostic, Place,
    foreign::{Item, Reading, Reporter},
};

use super::middleware::{Effect, Middleware};
use crate::import::draft::{Draft, EVERY_REQUEST};

const MIDDLEWARES: &str = "x-barbacane-middlewares";
const METHODS: [&str; 9] = ["get", "put", "post", "delete", "options", "head", "patch", "trace", "query"];
const PATH_DESCRIPTIONS: [&str; 4] = ["summary", "description", "parameters", "servers"];

pub(super) struct Operation {
    /// `{path}@{method}`
    pub(super) key: String,
    /// What its resources are named after.
    pub(super) label: String,
    pub(super) has_subpaths: bool,
    pub(super) chain: Vec<Rc<Middleware>>,
    pub(super) place: Place,
}

impl Operation {
    pub(super) fn authenticates(&self) -> bool {
        self.chain.iter().any(|middleware| matches!(middleware.effect, Effect::Authenticate(_)))
    }
}

/// An excerpt that is only a chain, with no OpenAPI document around it, counts as one operation on every path.
pub(super) fn read(document: &Item, draft: &mut Draft) -> Vec<Operation> {
    let list = if document.is_list() { Some(document.clone()) } else { document.get(MIDDLEWARES) };
    if !document.is_list() {
        draft.attempt(|draft| report_other_extensions(document, draft));
    }
    let global = list.as_ref().map(|list| chain(list, true, draft)).unwrap_or_default();
    let Some(paths) = document.get("paths") else {
        let Some(list) = list.filter(|_| document.get("openapi").is_none()) else {
            let cause = match document.get("asyncapi") {
                Some(_) => "AsyncAPI describes a broker's channels, and the gateway publishes to none",
                None => "it has no `paths`",
            };
            draft.report(document.warning(format!("this document is left out: {cause}")));
            return Vec::new();
        };
        draft.attempt(|_| check_transformers(&global));
        draft.report(list.warning("there are no `paths`, so this chain decides every request"));
        let (key, label) = (EVERY_REQUEST.into(), "all".into());
        return vec![Operation { key, label, has_subpaths: true, chain: global, place: list.place() }];
    };
    let mut operations = Vec::new();
    for path in draft.attempt(|_| paths.members()).unwrap_or_default().iter().filter(|it| !it.name().starts_with("x-"))
    {
        for member in draft.attempt(|_| path.members()).unwrap_or_default() {
            match member.name() {
                name if METHODS.contains(&name.to_lowercase().as_str()) => {
                    operations.extend(draft.attempt(|draft| operation(path.name(), &member, &global, draft)));
                }
                name if PATH_DESCRIPTIONS.contains(&name) => {}
                name if name.starts_with("x-") && !name.starts_with("x-barbacane") => {}
                // Without its operations, the path's requests would fall to a template that may be more generous.
                name => draft.report(
                    Diagnostic::would_widen(member.place(), name)
                        .help("write each operation out, with its own middlewares"),
                ),
            }
        }
    }
    operations
}

fn operation(path: &str, item: &Item, global: &[Rc<Middleware>], draft: &mut Draft) -> Reading<Operation> {
    report_other_extensions(item, draft)?;
    let chain = match item.get(MIDDLEWARES) {
        None => global.to_vec(),
        Some(list) if list.items()?.is_empty() => Vec::new(),
        Some(list) => merge(global, &chain(&list, false, draft)),
    };
    check_transformers(&chain)?;
    // `{name+}` takes the rest of the path, as a parent does. Our variable holds only the first of those segments.
    let greedy = path.strip_suffix("+}").map(|start| format!("{start}}}"));
    if greedy.is_some() && chain.iter().any(|middleware| middleware.expression().contains("path_params")) {
        return Err(item
            .error("a rule reads `path_params`, which cannot hold the several segments of `{name+}`")
            .into());
    }
    let key = format!("{}@{}", greedy.as_deref().unwrap_or(path), item.name().to_lowercase());
    let label = item.optional("operationId", Item::text)?.unwrap_or_else(|| key.clone());
    Ok(Operation { key, label, has_subpaths: greedy.is_some(), chain, place: item.place() })
}

/// A rule after a transformer may trust a header that the transformer has removed or set.
fn check_transformers(chain: &[Rc<Middleware>]) -> Reading<()> {
    let mut rest = chain.iter().skip_while(|middleware| middleware.name != "request-transformer");
    match rest.next().map(|first| &**first).filter(|_| rest.any(|later| later.reads_request())) {
        Some(Middleware { item, name, .. }) => Err(Diagnostic::would_widen(item.place(), name)
            .help("a later rule sees the request as it leaves it")
            .into()),
        None => Ok(()),
    }
}

fn report_other_extensions(item: &Item, draft: &mut Draft) -> Reading<()> {
    let is_ours = |name: &str| name.starts_with("x-barbacane") || name.ends_with("-middlewares");
    for member in item.members()?.iter().filter(|member| is_ours(&member.name().to_lowercase())) {
        match member.name() {
            MIDDLEWARES => {}
            name @ "x-barbacane-dispatch" if turns_requests_away(member) => {
                let help =
                    "it refuses some requests itself, by its `status` or by the `allow` and `deny` of its routes";
                return Err(Diagnostic::would_widen(member.place(), name).help(help).into());
            }
            "x-barbacane-dispatch" => {
                draft.report(member.warning("the dispatcher is left out: requests go to `--upstream`"))
            }
            "x-barbacane-mcp" | "x-barbacane-observability" => {
                draft.report(member.warning(format!("`{}` is left out", member.name())))
            }
            name => {
                let error = Diagnostic::would_widen(member.place(), name);
                return Err(error.suggest(name, &[MIDDLEWARES, "x-barbacane-dispatch"]).into());
            }
        }
    }
    Ok(())
}

/// Whether a dispatcher answers with an error itself, or has routes that allow or deny.
fn turns_requests_away(dispatcher: &Item) -> bool {
    let config = &dispatcher.to_json()["config"];
    let mut routes = config["routes"].as_array().into_iter().flatten();
    config["status"].as_u64().is_some_and(|status| status >= 400)
        || routes.any(|route| route.get("allow").or(route.get("deny")).is_some())
}

fn chain(list: &Item, is_global: bool, draft: &mut Draft) -> Vec<Rc<Middleware>> {
    let items = draft.attempt(|_| list.items()).unwrap_or_default();
    items
        .iter()
        .filter_map(|item| draft.attempt(|draft| Middleware::read(item, is_global, draft)))
        .flatten()
        .map(Rc::new)
        .collect()
}

/// The operation's entries run last. Each replaces all the global entries of the same name.
fn merge(global: &[Rc<Middleware>], own: &[Rc<Middleware>]) -> Vec<Rc<Middleware>> {
    let kept = global.iter().filter(|middleware| own.iter().all(|other| other.name != middleware.name));
    kept.chain(own).cloned().collect()
}
