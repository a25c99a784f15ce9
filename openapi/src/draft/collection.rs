//! Finds the pairs of a list's path and its row's path.

use foldhash::{HashMap, HashSet};

use super::{Routed, envelope, words};
use crate::{
    description::{Body, Description, Operation},
    shape::Shape,
    template::{Pattern, segments, variable},
};

const ON_LIST: [&str; 3] = ["GET", "HEAD", "POST"];
const ON_ROW: [&str; 5] = ["GET", "HEAD", "PUT", "PATCH", "DELETE"];
const KEY_WORDS: &str = "id uuid guid sid uid key slug number code";

pub(super) struct Collection<'d> {
    /// The path of one row.
    pub(super) path: &'d str,
    pattern: &'d Pattern,
    pub(super) list: &'d Operation,
    pub(super) read: &'d Operation,
    /// Each write is here only if its body is JSON.
    pub(super) create: Option<&'d Operation>,
    pub(super) put: Option<&'d Operation>,
    pub(super) patch: Option<&'d Operation>,
    pub(super) delete: Option<&'d Operation>,
    pub(super) rows_at: Vec<&'d str>,
    pub(super) row_at: Vec<&'d str>,
    pub(super) row: Shape<'d>,
    /// A row as the list gives it, which may be a shorter type.
    pub(super) listed: Shape<'d>,
    pub(super) key: &'d str,
    pub(super) notes: Vec<String>,
}

type ByKey<'d> = HashMap<(&'d [Option<String>], &'d str), &'d Operation>;

/// The collections, and for each list that could not become one, why not.
pub(super) fn find<'d>(
    description: &'d Description,
    routed: &'d [Routed<'d>],
) -> (Vec<Collection<'d>>, HashMap<&'d Pattern, String>) {
    // Where two operations have one pattern, the first counts.
    let by_key: ByKey = routed.iter().rev().map(|it| ((&*it.pattern, &*it.operation.method), it.operation)).collect();
    let (mut collections, mut reasons, mut taken) = (Vec::new(), HashMap::default(), HashSet::default());
    for row in routed.iter().filter(|it| it.operation.method == "GET" && !it.template.is_wider) {
        let Some((None, above)) = row.pattern.split_last() else { continue };
        let Some(list) = by_key.get(&(above, "GET")) else { continue };
        if taken.contains(above) || taken.contains(&*row.pattern) {
            continue;
        }
        match Collection::new(description, row, list, &by_key) {
            Ok(collection) => {
                taken.extend([above, &*row.pattern]);
                collections.push(collection);
            }
            Err(obstacle) => drop(reasons.insert(&row.pattern, format!("This is no collection, since {obstacle}."))),
        }
    }
    (collections, reasons)
}

impl<'d> Collection<'d> {
    fn new(
        description: &'d Description,
        row: &'d Routed,
        list: &'d Operation,
        by_key: &ByKey<'d>,
    ) -> Result<Self, &'static str> {
        let above = &row.pattern[..row.pattern.len() - 1];
        let name = segments(&row.template.text).next_back().and_then(variable).unwrap_or_default();
        let answer = description.shape(&row.operation.response).filter(|answer| !answer.fields.is_empty());
        let answer = answer.ok_or("the description gives no fields for its answer")?;
        let page = description.shape(&list.response).ok_or("the path above it does not answer in JSON")?;
        let (rows_at, listed) = envelope::rows(page, &answer).ok_or("the path above it has no one array of rows")?;
        let (row_at, shape) = envelope::row(answer, &listed);
        let key = key(name, &shape);
        let mut notes = Vec::new();
        if key.is_none() {
            notes.push(format!(
                "`{{{name}}}` is taken to be the row's `id`. If it is not, every row gets 404: set `key`."
            ));
        }
        let key = key.or(shape.names().find(|name| *name == "id")).ok_or("no field of the row is clearly its key")?;
        let mut write = |pattern: &'d [Option<String>], method: &'static str| {
            let operation = *by_key.get(&(pattern, method))?;
            let is_json = matches!(operation.request, Body::Json { .. });
            if !is_json {
                notes.push(format!("{method} stays closed, since it takes no JSON body."));
            }
            is_json.then_some(operation)
        };
        let (create, put, patch) = (write(above, "POST"), write(&row.pattern, "PUT"), write(&row.pattern, "PATCH"));
        Ok(Self {
            path: &row.template.text,
            pattern: &row.pattern,
            list,
            read: row.operation,
            create,
            put,
            patch,
            delete: by_key.get(&(&*row.pattern, "DELETE")).copied(),
            rows_at,
            row_at,
            row: shape,
            listed,
            key,
            notes,
        })
    }

    /// The patterns and methods that it stands for.
    pub(super) fn keys(&self) -> impl Iterator<Item = (&'d [Option<String>], &'d str)> + use<'d> {
        let (row, list) = (&self.pattern[..], &self.pattern[..self.pattern.len() - 1]);
        ON_LIST.into_iter().map(move |method| (list, method)).chain(ON_ROW.into_iter().map(move |method| (row, method)))
    }

    /// The last literal segment of its path.
    pub(super) fn plural(&self) -> &'d str {
        segments(self.path).rfind(|segment| variable(segment).is_none()).unwrap_or("rows")
    }

    /// The variables of its path. The last stands for the key.
    pub(super) fn variables(&self) -> Vec<&'d str> {
        segments(self.path).filter_map(variable).collect()
    }

    pub(super) fn variable(&self) -> &'d str {
        self.variables().pop().unwrap_or_default()
    }

    pub(super) fn writes(&self) -> impl Iterator<Item = &'d Operation> + use<'d> {
        [self.create, self.put, self.patch].into_iter().flatten()
    }

    /// Whether answers wrap the row, and the bodies of writes do not.
    pub(super) fn has_bare_bodies(&self, description: &Description) -> bool {
        let mut bodies = self.writes().filter_map(|write| description.shape(&write.request));
        self.row_at.first().is_some_and(|wrapper| bodies.next().is_some_and(|body| !body.has(wrapper)))
    }

    /// The fields that the description lets its writes set.
    pub(super) fn writable(&self, description: &'d Description) -> Vec<&'d str> {
        let wrapper = self.row_at.first().filter(|_| !self.has_bare_bodies(description));
        let mut names = Vec::new();
        for write in self.writes() {
            let body = description.shape(&write.request);
            let Some(body) = body.and_then(|body| wrapper.map_or(Some(body.clone()), |name| body.member(name))) else {
                continue;
            };
            let may_set = |name: &str| words::is_nameable(name) && (name != self.key || write.method == "POST");
            let members = body.members().filter(|(name, member)| may_set(name) && !member.is_read_only());
            names.extend(members.map(|(name, _)| name));
        }
        names
    }
}

/// The field that a path's variable names: `{slug}` is `slug`, and `{employee_id}` or `{pk}` is `id`.
fn key<'d>(variable: &str, row: &Shape<'d>) -> Option<&'d str> {
    let variable = words::plain(if variable == "pk" { "id" } else { variable });
    let scalars = || row.members().filter(|(name, it)| words::is_nameable(name) && !it.is_object && !it.is_array);
    let ends_it = |name: &&str| {
        let name = words::plain(name);
        !name.is_empty() && variable.ends_with(&name) && (name == variable || words::is_among(&name, KEY_WORDS))
    };
    scalars().map(|(name, _)| name).filter(ends_it).max_by_key(|name| words::plain(name).len())
}
