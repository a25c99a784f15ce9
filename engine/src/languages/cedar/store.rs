//! The entities of a rule, and the part of them that one request can reach.

use std::{
    collections::{HashMap, HashSet},
    error::Error,
    sync::LazyLock,
};

use cedar_policy::{
    Entities, Entity, EntityId, EntityTypeName, EntityUid, EvalResult, PolicySet, RestrictedExpression, Schema,
};
use serde_json::{Value, json};

use super::{depth::MAX_NESTING, diagnostics::describe};
use crate::{base::finding::Findings, languages::hierarchy, request::call::Call};

const ENTITIES: &str = "spec.cedar.entities";

type Attributes = HashMap<String, RestrictedExpression>;

/// Cedar has no cheap way to add the caller to a large set of entities, so each request gets a small set of its own.
pub(super) struct Store {
    known: HashMap<EntityUid, Known>,
    /// The known entities that the policies name.
    named: Vec<EntityUid>,
}

struct Known {
    entity: Entity,
    parts: Parts,
    /// The entities in its attributes and tags, and its parents.
    neighbours: Vec<EntityUid>,
}

/// An entity taken apart, so that a request can add to it.
#[derive(Clone, Default)]
struct Parts {
    attributes: Attributes,
    tags: Attributes,
    parents: HashSet<EntityUid>,
}

/// A request in Cedar's terms.
pub(super) struct Scene {
    pub(super) principal: EntityUid,
    pub(super) action: EntityUid,
    pub(super) resource: EntityUid,
    pub(super) entities: Entities,
}

impl Store {
    pub(super) fn compile(
        entities: &[Value],
        schema: Option<&Schema>,
        policies: &PolicySet,
        findings: &mut Findings,
    ) -> Option<Self> {
        let mut known = HashMap::new();
        let mut is_whole = true;
        for (index, json) in entities.iter().enumerate() {
            let fault = match parse(json, schema).and_then(Known::new) {
                Ok(entity) => match known.insert(entity.entity.uid(), entity) {
                    Some(earlier) => format!("`{}` is given twice", earlier.entity.uid()),
                    None => continue,
                },
                Err(error) => describe(&*error),
            };
            findings.error(format!("{ENTITIES}[{index}]"), fault);
            is_whole = false;
        }
        let checked = add_actions(&mut known, schema).and_then(|()| check_hierarchy(&known));
        checked.map_err(|error| findings.error(ENTITIES, describe(&*error))).ok()?;
        let named: HashSet<_> = policies
            .policies()
            .flat_map(|policy| policy.entity_literals())
            .filter(|uid| known.contains_key(uid))
            .collect();
        is_whole.then(|| Self { known, named: named.into_iter().collect() })
    }

    pub(super) fn scene(&self, call: &Call) -> Result<Scene, Box<dyn Error>> {
        static TYPES: LazyLock<[EntityTypeName; 5]> = LazyLock::new(|| {
            ["User", "Role", "Group", "Action", "Resource"].map(|name| name.parse().expect("a valid name"))
        });
        let [user, role, group, action, resource] = &*TYPES;
        let uid = |kind: &EntityTypeName, id: &str| EntityUid::from_type_name_and_id(kind.clone(), EntityId::new(id));
        let parts = |uid: &EntityUid| self.known.get(uid).map(|known| known.parts.clone()).unwrap_or_default();
        let (identity, resource_id) = (call.identity(), call.resource()?);
        let principal = uid(user, identity.consumer().unwrap_or("anonymous"));
        let (action, resource) = (uid(action, &call.action()), uid(resource, &resource_id));

        let (mut caller, mut target) = (parts(&principal), parts(&resource));
        caller.parents.extend(identity.roles().iter().map(|name| uid(role, name)));
        caller.parents.extend(identity.groups().iter().map(|name| uid(group, name)));
        target.attributes.insert("id".into(), RestrictedExpression::new_string(resource_id.into()));

        let roots = [&principal, &action, &resource].into_iter().chain(&caller.parents).chain(&self.named);
        let mut entities = self.reachable(roots);
        for (uid, Parts { attributes, tags, parents }) in [(&principal, caller), (&resource, target)] {
            entities.insert(uid.clone(), Entity::new_with_tags(uid.clone(), attributes, parents, tags)?);
        }
        Ok(Scene { principal, action, resource, entities: Entities::from_entities(entities.into_values(), None)? })
    }

    fn reachable<'s>(&'s self, roots: impl Iterator<Item = &'s EntityUid>) -> HashMap<EntityUid, Entity> {
        let (mut pending, mut reached) = (Vec::from_iter(roots), HashMap::new());
        while let Some(uid) = pending.pop() {
            if let Some(known) = self.known.get(uid).filter(|_| !reached.contains_key(uid)) {
                reached.insert(uid.clone(), known.entity.clone());
                pending.extend(&known.neighbours);
            }
        }
        reached
    }
}

impl Known {
    fn new(entity: Entity) -> Result<Self, Box<dyn Error>> {
        let (_, attributes, parents) = entity.clone().into_inner();
        let mut neighbours: Vec<_> = parents.iter().cloned().collect();
        for (_, value) in entity.attrs().chain(entity.tags()) {
            collect_entities(&value?, &mut neighbours);
        }
        // `into_inner` leaves tags out, but gives them up when they pose as attributes.
        let tags = match entity.to_json_value()? {
            json if json["tags"].is_object() => {
                Entity::from_json_value(json!({"uid": json["uid"], "attrs": json["tags"], "parents": []}), None)?
                    .into_inner()
                    .1
            }
            _ => Attributes::new(),
        };
        Ok(Self { entity, parts: Parts { attributes, tags, parents }, neighbours })
    }
}

fn collect_entities(value: &EvalResult, found: &mut Vec<EntityUid>) {
    match value {
        EvalResult::EntityUid(uid) => found.push(uid.clone()),
        EvalResult::Set(items) => items.iter().for_each(|item| collect_entities(item, found)),
        EvalResult::Record(members) => members.iter().for_each(|(_, member)| collect_entities(member, found)),
        _ => {}
    }
}

fn parse(json: &Value, schema: Option<&Schema>) -> Result<Entity, Box<dyn Error>> {
    let mut members = json.as_object().ok_or("an entity is an object with `uid`, `attrs` and `parents`")?.clone();
    // Cedar ignores other members, and a misspelt `parents` would take an entity out of a `forbid`.
    if let Some(key) = members.keys().find(|key| !["uid", "attrs", "parents", "tags"].contains(&key.as_str())) {
        return Err(format!("unknown field `{key}`; an entity has `uid`, `attrs`, `parents` and `tags`").into());
    }
    members.entry("attrs").or_insert(json!({}));
    members.entry("parents").or_insert(json!([]));
    let mut json = Value::Object(members);
    let as_given = Entity::from_json_value(json.clone(), schema);
    // Every resource has an `id`, so a schema may require one that the entity leaves out.
    let uid = json["uid"].get("__entity").unwrap_or(&json["uid"]).clone();
    if as_given.is_err()
        && uid["type"] == "Resource"
        && let Some(attributes) = json["attrs"].as_object_mut()
    {
        attributes.entry("id").or_insert(uid["id"].clone());
        return Ok(Entity::from_json_value(json, schema).or(as_given)?);
    }
    Ok(as_given?)
}

/// A schema says which actions are in which groups.
fn add_actions(known: &mut HashMap<EntityUid, Known>, schema: Option<&Schema>) -> Result<(), Box<dyn Error>> {
    for action in schema.map(Schema::action_entities).transpose()?.into_iter().flatten() {
        known.insert(action.uid(), Known::new(action)?);
    }
    Ok(())
}

fn check_hierarchy(known: &HashMap<EntityUid, Known>) -> Result<(), Box<dyn Error>> {
    let mut links: Vec<_> =
        known.iter().flat_map(|(uid, known)| known.parts.parents.iter().map(move |parent| (uid, parent))).collect();
    links.sort_unstable();
    let depths =
        hierarchy::depths(&links).map_err(|index| format!("the parents of `{}` lead to a cycle", links[index].0))?;
    match links.iter().find(|(child, _)| depths[child] > MAX_NESTING) {
        Some((child, _)) => Err(format!("`{child}` has more than {MAX_NESTING} levels of parents").into()),
        None => Ok(()),
    }
}
