//! What each query parameter of a collection does, as far as its name and schema tell.

use foldhash::HashMap;
use sluicegate_crds::{DataQuery, EndpointData};

use super::{collection::Collection, words};
use crate::{description::Description, shape::Shape};

const PAGING: &str = "page pagenumber pagesize perpage size limit offset skip take cursor after before startingafter \
    endingbefore pagetoken nexttoken nextpagetoken maxresults pagelimit pageoffset pagecursor pageafter pagebefore";
const SORTING: &str = "ordering order orderby sort sortby";
const DIRECTIONS: &str = "asc desc ascending descending";
/// What may stand before or after a field's name in a parameter that tests it.
const TESTS: &str = "min max gt gte lt lte ge le eq ne in exact iexact contains icontains startswith istartswith \
    endswith iendswith like ilike range isnull before after from to since until filter";

/// The fields that hold no object, by their plain names. A name that two of them share stands for neither.
struct Fields<'d>(HashMap<String, Option<&'d str>>);

impl<'d> Fields<'d> {
    fn get(&self, name: &str) -> Option<&'d str> {
        *self.0.get(&words::plain(name))?
    }

    /// The field that a parameter such as `salary__gte`, `min_salary` or `filter[name]` tests.
    fn tested_by(&self, parameter: &str) -> Option<&'d str> {
        let name = words::plain(parameter);
        let rests = TESTS.split_whitespace().flat_map(|test| [name.strip_suffix(test), name.strip_prefix(test)]);
        rests.flatten().find_map(|rest| self.get(rest))
    }
}

/// Fills in `data.query`. No parameter may test a `nested` field, since no grant counts as showing all of one.
pub(super) fn fill(
    description: &Description,
    collection: &Collection,
    nested: &[&str],
    data: &mut EndpointData,
    notes: &mut Vec<String>,
) {
    let is_testable = |(name, member): &(&str, Shape)| {
        words::is_nameable(name) && !nested.contains(name) && !member.clone().through_arrays().is_object
    };
    let members: Vec<_> = collection.listed.members().filter(is_testable).collect();
    let mut fields = Fields(HashMap::default());
    for (name, _) in &members {
        fields.0.entry(words::plain(name)).and_modify(|shared| *shared = None).or_insert(Some(name));
    }
    let is_scalar = |field: &str| members.iter().any(|(name, member)| *name == field && !member.is_array);

    let (mut query, mut closed) = (DataQuery::default(), Vec::new());
    for parameter in &collection.list.query {
        let (name, shape) = (&*parameter.name, description.schemas.shape(parameter.schema));
        let is_one_value = !shape.is_array && !shape.is_object;
        let values: Vec<_> = shape.through_arrays().values().collect();
        let is_direction = !values.is_empty() && values.iter().all(|value| words::is_among(value, DIRECTIONS));
        let sortable = || match &values[..] {
            [] => members.iter().filter(|(_, it)| !it.is_array).map(|(name, _)| (*name).to_owned()).collect(),
            values => sort_names(values, &fields),
        };
        match fields.get(name) {
            _ if name.contains(['=', ',']) => closed.push(name),
            // A pin is sent for the caller, and serves as a filter where no grant has it.
            Some(field) if name == field && is_one_value && is_scalar(field) => {
                query.pin.insert(field.into(), name.into());
            }
            Some(field) => drop(query.filter.insert(name.into(), field.into())),
            None if words::is_among(name, PAGING) || is_direction => query.allow.push(name.into()),
            None if words::is_among(name, SORTING) && query.sort.is_none() && !sortable().is_empty() => {
                (query.sort, query.sort_by) = (Some(name.into()), sortable());
            }
            None => match fields.tested_by(name) {
                Some(field) => drop(query.filter.insert(name.into(), field.into())),
                None => closed.push(name),
            },
        }
    }
    data.query = Some(query).filter(|query| *query != DataQuery::default());

    let operations = || [collection.read].into_iter().chain(collection.writes()).chain(collection.delete);
    closed.extend(operations().flat_map(|operation| &operation.query).map(|parameter| &*parameter.name));
    closed.sort_unstable();
    closed.dedup();
    closed.retain(|name| !data.query.iter().any(|query| query.allow.iter().any(|allowed| allowed == name)));
    if !closed.is_empty() {
        notes.push(format!(
            "Refused, since it is not clear what they do: {}. A parameter that tests fields goes in `query.filter`, \
             with all those fields.",
            words::quoted(closed)
        ));
    }
    let mut headers: Vec<_> = operations().chain([collection.list]).flat_map(|it| &it.required_headers).collect();
    headers.sort_unstable();
    headers.dedup();
    if !headers.is_empty() {
        let names = words::quoted(headers.into_iter().map(String::as_str));
        notes.push(format!("The API requires the headers {names}. Add to `sendHeaders` those that callers may set."));
    }
}

/// The entries of `sortBy` for the values that a sort parameter lists.
fn sort_names(values: &[&str], fields: &Fields) -> Vec<String> {
    let mut entries = Vec::new();
    for name in values.iter().map(|value| value.trim_start_matches('-')).filter(|name| words::is_nameable(name)) {
        let Some(field) = fields.get(name) else { continue };
        let entry = if field == name { name.to_owned() } else { format!("{name}={field}") };
        if !entries.contains(&entry) {
            entries.push(entry);
        }
    }
    entries
}
