//! Finds our resources among a file's documents.

use std::sync::{Arc, LazyLock};

use serde_json::Value;
use sluicegate_crds::{
    API_VERSION, AccessControlPolicySpec, AclPolicySpec, DataPolicySpec, EndpointRuleSpec, Kind, RuleBodySpec, Spec,
};
use sluicegate_engine::{ResourceId, closest, parse_spec};

use crate::{
    declared::Declared,
    diagnostic::{Diagnostic, Origin},
    foreign::Item,
    light_fabric,
    node::{Content, Node},
    places::Places,
    shape::{Shape, Walk},
    source::{Place, Source},
};

const MAX_LABEL_BYTES: usize = 63;
const TOP_FIELDS: [&str; 5] = ["apiVersion", "kind", "metadata", "spec", "status"];

const METADATA_FIELDS: [&str; 15] = [
    "name",
    "namespace",
    "labels",
    "annotations",
    "creationTimestamp",
    "deletionGracePeriodSeconds",
    "deletionTimestamp",
    "finalizers",
    "generateName",
    "generation",
    "managedFields",
    "ownerReferences",
    "resourceVersion",
    "selfLink",
    "uid",
];

/// Adds the resources of `source` to `declared`. False if some of it could not be read, so that some may be missing.
pub(super) fn read(
    source: &Arc<Source>,
    declared: &mut Vec<Declared>,
    light_fabric: &mut light_fabric::Files,
    diagnostics: &mut Vec<Diagnostic>,
) -> bool {
    let mut file = File { source, declared, light_fabric, diagnostics };
    let mut complete = true;
    for document in source.documents() {
        if let Err(error) = document.and_then(|node| file.document(&node)) {
            file.diagnostics.push(*error);
            complete = false;
        }
    }
    complete
}

struct File<'a> {
    source: &'a Arc<Source>,
    declared: &'a mut Vec<Declared>,
    light_fabric: &'a mut light_fabric::Files,
    diagnostics: &'a mut Vec<Diagnostic>,
}

impl File<'_> {
    fn document(&mut self, node: &Node) -> Result<(), Box<Diagnostic>> {
        let kind = node.get("kind").and_then(Node::as_str);
        let has_items = node.get("items").is_some_and(|items| !items.items().is_empty());
        let is_list = kind.map_or(has_items, |kind| kind.ends_with("List"));
        match (&node.content, node.get("items").filter(|_| is_list)) {
            (Content::Null, _) => Ok(()),
            (Content::List(items), _) => {
                let mut maps = items.iter().filter(|item| matches!(item.content, Content::Map(_)));
                maps.try_for_each(|item| self.document(item))
            }
            (_, Some(items)) if matches!(items.content, Content::List(_) | Content::Null) => self.document(items),
            (_, Some(items)) => Err(self.error(items, "`items` must be a list").into()),
            (_, None) if kind == Some("List") => Err(self.error(node, "this list has no `items`").into()),
            (Content::Map(_), None) if is_helm_chart(node) => Ok(()),
            (Content::Map(_), None) => {
                match self.kind(node)? {
                    Some(kind) => self.resource(kind, node)?,
                    None if node.get("kind").is_none() => {
                        _ = self.light_fabric.offer(Item::document(self.source, node))
                    }
                    None => {}
                }
                Ok(())
            }
            (scalar, None) => {
                Err(self.error(node, format!("expected a resource, found {}", scalar.description())).into())
            }
        }
    }

    /// The kind, if the resource is ours. A near miss is an error, since ignoring it would drop a restriction.
    fn kind(&self, node: &Node) -> Result<Option<Kind>, Box<Diagnostic>> {
        let text = |name| node.get(name).and_then(|value| Some((value, value.as_str()?)));
        let kinds = Kind::ALL.map(Kind::name);
        let Some((kind_node, kind)) = text("kind") else {
            let signs = ["apiVersion", "kind", "spec"];
            return match node.members().find(|(name, ..)| signs.iter().any(|sign| name.eq_ignore_ascii_case(sign))) {
                Some((_, key, _)) => Err(self.error(key, "this resource has no `kind`").into()),
                None => Ok(None),
            };
        };
        let resembles_ours = closest(kind, kinds).is_some();
        let help = format!("write `apiVersion: {API_VERSION}`");
        match text("apiVersion") {
            Some((_, API_VERSION)) => match Kind::ALL.into_iter().find(|known| known.name() == kind) {
                None => Err(self.error(kind_node, format!("unknown kind `{kind}`")).suggest(kind, &kinds).into()),
                known => Ok(known),
            },
            Some((version_node, version)) => {
                let group_is_ours = version.to_lowercase().starts_with("sluicegate");
                let is_slip = !version.contains('/') || closest(version, [API_VERSION]).is_some();
                if group_is_ours || (resembles_ours && is_slip) {
                    return Err(self.error(version_node, format!("unknown apiVersion `{version}`")).help(help).into());
                }
                Ok(None)
            }
            None if resembles_ours => Err(self.error(kind_node, "this resource has no `apiVersion`").help(help).into()),
            None => Ok(None),
        }
    }

    fn resource(&mut self, kind: Kind, node: &Node) -> Result<(), Box<Diagnostic>> {
        let first_diagnostic = self.diagnostics.len();
        self.refuse_unknown(node, "", &TOP_FIELDS);
        let metadata = node.get("metadata");
        if let Some(metadata) = metadata {
            self.refuse_unknown(metadata, "metadata.", &METADATA_FIELDS);
        }
        let Some((place, name)) = self.metadata(metadata, "name")? else {
            return Err(self
                .error(node.get("kind").unwrap_or(node), format!("this {kind} has no `metadata.name`"))
                .into());
        };
        if !is_kubernetes_name(&name) {
            let warning = Diagnostic::warning(place.clone(), format!("Kubernetes would refuse the name `{name}`"));
            let help = "a name has at most 253 lower-case letters, digits, `-` and `.`";
            self.diagnostics.push(Diagnostic { field: Some("metadata.name".into()), ..warning.help(help) });
        }
        if kind == Kind::AccessControlPolicy && name.len() > MAX_LABEL_BYTES {
            let message =
                format!("a label holds {MAX_LABEL_BYTES} characters, so no gateway pod could name this policy");
            self.diagnostics.push(Diagnostic {
                field: Some("metadata.name".into()),
                ..Diagnostic::warning(place.clone(), message)
            });
        }
        let namespace = self.metadata(metadata, "namespace")?.map(|(_, namespace)| namespace);
        let created = self.metadata(metadata, "creationTimestamp")?.map(|(_, created)| created);
        let id = ResourceId::new(kind, name);
        let (spec, places) = self.spec(&id, node, place);
        for diagnostic in &mut self.diagnostics[first_diagnostic..] {
            diagnostic.resource = Some(id.clone());
        }
        self.declared.push(Declared { id, namespace, created, spec, places });
        Ok(())
    }

    fn spec(&mut self, id: &ResourceId, resource: &Node, place: Place) -> (Result<Spec, Box<Value>>, Places) {
        let mut walk = Walk::new(self.source, "spec");
        let json = resource.member("spec").map(|(key, spec)| walk.value(shape_of(id.kind), Some(key), spec));
        if json.is_none() {
            walk.diagnostics.push(Diagnostic::error(place.clone(), format!("this {} has no `spec`", id.kind)));
        }
        let (json, places) = (json.unwrap_or_default(), Places::new(place, walk.fields));
        let spec = parse_spec(id.kind, &id.name, &json).map_err(|finding| {
            if !walk.diagnostics.iter().any(Diagnostic::is_error) {
                let origin = Origin::Text(places.of(&finding));
                walk.diagnostics.push(Diagnostic::of_finding(*finding, origin));
            }
            Box::new(json)
        });
        self.diagnostics.append(&mut walk.diagnostics);
        (spec, places)
    }

    fn metadata(&self, metadata: Option<&Node>, field: &str) -> Result<Option<(Place, String)>, Box<Diagnostic>> {
        let Some(node) = metadata.and_then(|metadata| metadata.get(field)) else { return Ok(None) };
        match &node.content {
            Content::Null => Ok(None),
            Content::String(text) => {
                Ok((!text.is_empty()).then(|| (self.source.place(node.bytes()), text.to_string())))
            }
            other => {
                Err(self.error(node, format!("`metadata.{field}` is {}, not a string", other.description())).into())
            }
        }
    }

    fn refuse_unknown(&mut self, node: &Node, prefix: &str, known: &[&str]) {
        for (name, key, _) in node.members().filter(|(name, ..)| !known.contains(name)) {
            let error = self.error(key, format!("unknown field `{name}`")).suggest(name, known);
            self.diagnostics.push(Diagnostic { field: Some(format!("{prefix}{name}")), ..error });
        }
    }

    fn error(&self, node: &Node, message: impl Into<String>) -> Diagnostic {
        Diagnostic::error(self.source.place(node.bytes()), message)
    }
}

/// A `Chart.yaml` has an `apiVersion` and no `kind`.
fn is_helm_chart(node: &Node) -> bool {
    let has = |field| node.get(field).is_some();
    matches!(node.get("apiVersion").and_then(Node::as_str), Some("v1" | "v2")) && has("name") && !has("spec")
}

fn shape_of(kind: Kind) -> &'static Shape {
    static POLICY: LazyLock<Shape> = LazyLock::new(Shape::of::<AccessControlPolicySpec>);
    static RULE: LazyLock<Shape> = LazyLock::new(Shape::of::<RuleBodySpec>);
    static ENDPOINT: LazyLock<Shape> = LazyLock::new(Shape::of::<EndpointRuleSpec>);
    static ACL: LazyLock<Shape> = LazyLock::new(Shape::of::<AclPolicySpec>);
    static DATA: LazyLock<Shape> = LazyLock::new(Shape::of::<DataPolicySpec>);
    match kind {
        Kind::AccessControlPolicy => &POLICY,
        Kind::RuleBody => &RULE,
        Kind::EndpointRule => &ENDPOINT,
        Kind::AclPolicy => &ACL,
        Kind::DataPolicy => &DATA,
    }
}

/// Whether `name` is a DNS subdomain as RFC 1123 has it.
fn is_kubernetes_name(name: &str) -> bool {
    let is_label = |label: &str| {
        let allowed = label.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
        allowed && !label.is_empty() && !label.starts_with('-') && !label.ends_with('-')
    };
    name.len() <= 253 && name.split('.').all(is_label)
}
