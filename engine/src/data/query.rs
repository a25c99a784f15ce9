//! The query that an API gets: the gateway's pins, and those of the caller's parameters that test nothing hidden.

use std::{borrow::Cow, collections::BTreeMap, fmt::Write};

use percent_encoding::{percent_decode_str, utf8_percent_encode};
use serde_json::Value;
use sluicegate_crds::{DataQuery, Object};

use super::{
    field::Field,
    grants::{Applying, Grants},
    notes::{Notes, quoted},
};
use crate::{
    base::{
        finding::Findings,
        refusal::{Code, Refusal},
        trace::DataStep,
    },
    request::path::ESCAPED_IN_URI,
};

const MAX_PARAMETERS: usize = 100;

/// `data.query`, compiled.
#[derive(Debug, Default)]
pub(crate) struct QueryRules {
    /// By name.
    pub(crate) parameters: BTreeMap<String, Use>,
}

/// What a parameter is for.
#[derive(Debug)]
pub(crate) enum Use {
    /// `None` accepts any value.
    Allow(Option<Vec<String>>),
    Pin(Field),
    Filter(Vec<Field>),
    /// The field that each name sorts by.
    Sort(BTreeMap<String, Field>),
}

/// What an API is asked for a list, in any notation.
pub(super) struct Accepted<'q> {
    /// The pins that the gateway adds, and those of the caller's that match a grant's.
    pins: Vec<SentPin<'q>>,
    /// The grants that cover the list, as indexes into those that apply.
    pub(super) covering: Vec<usize>,
}

struct SentPin<'q> {
    name: &'q str,
    field: &'q Field,
    value: Value,
    is_callers: bool,
}

pub(super) type Parameter<'q> = (Cow<'q, str>, Cow<'q, str>);

impl QueryRules {
    pub(super) fn compile(spec: &DataQuery, findings: &mut Findings) -> Self {
        let mut rules = Self::default();
        for (index, entry) in spec.allow.iter().enumerate() {
            let (name, value) = entry.split_once('=').map_or((&**entry, None), |(name, value)| (name, Some(value)));
            match (rules.parameters.get_mut(name), value) {
                (Some(Use::Allow(Some(values))), Some(value)) if values.iter().all(|known| known != value) => {
                    values.push(value.into());
                }
                _ => rules.add(name, Use::Allow(value.map(|it| vec![it.into()])), &format!("allow[{index}]"), findings),
            }
        }
        let field = |text: &str, at: &str, findings: &mut Findings| {
            Field::parse(text.trim(), &format!("spec.data.query.{at}"), findings).unwrap_or_else(|| Field::of(text))
        };
        for (text, name) in &spec.pin {
            let at = format!("pin.{text}");
            rules.add(name, Use::Pin(field(text, &at, findings)), &at, findings);
        }
        for (name, texts) in &spec.filter {
            let at = format!("filter.{name}");
            rules.add(name, Use::Filter(texts.split(',').map(|it| field(it, &at, findings)).collect()), &at, findings);
        }
        let mut names = BTreeMap::new();
        for (index, entry) in spec.sort_by.iter().enumerate() {
            let ((name, text), at) = (entry.split_once('=').unwrap_or((entry, entry)), format!("sortBy[{index}]"));
            let is_repeated = names.insert(name.to_owned(), field(text, &at, findings)).is_some();
            if is_repeated || name.is_empty() || name.starts_with('-') || name.contains(',') {
                findings
                    .error(format!("spec.data.query.{at}"), format!("`{name}` cannot be a name to sort by"))
                    .help("give each name once, with no comma and no leading `-`");
            }
        }
        match (&spec.sort, names.is_empty()) {
            (Some(name), false) => rules.add(name, Use::Sort(names), "sort", findings),
            (None, true) => {}
            _ => _ = findings.error("spec.data.query", "give both `sort` and `sortBy`, or neither"),
        }
        rules
    }

    fn add(&mut self, name: &str, purpose: Use, at: &str, findings: &mut Findings) {
        let at = format!("spec.data.query.{at}");
        if name.is_empty() {
            findings.error(at, "the name of a parameter must not be empty");
        } else if self.parameters.insert(name.into(), purpose).is_some() {
            findings.error(at, format!("`query` names the parameter `{name}` twice"));
        }
    }

    /// Every field that it names.
    pub(super) fn fields(&self) -> impl Iterator<Item = &Field> {
        self.parameters.values().flat_map(Use::fields)
    }

    /// Each parameter of `pin`, with its field.
    pub(crate) fn pins(&self) -> impl Iterator<Item = (&str, &Field)> {
        self.parameters.iter().filter_map(|(name, purpose)| match purpose {
            Use::Pin(field) => Some((name.as_str(), field)),
            _ => None,
        })
    }

    /// Whether one of `parameters` pins the field at `path` to `value`.
    pub(super) fn gives_pin(&self, parameters: &[Parameter], path: &[String], value: &Value) -> bool {
        let is_pin = |name: &str| matches!(self.parameters.get(name), Some(Use::Pin(field)) if field.keys() == path);
        parameters.iter().any(|(name, given)| is_pin(name) && *given == text(value))
    }

    /// Judges the parameters of any operation but a list.
    pub(super) fn accept_for_row(&self, parameters: &[Parameter]) -> Result<(), Refusal> {
        parameters.iter().try_for_each(|(name, value)| match self.purpose(name)? {
            Use::Allow(values) => check_allowed(name, value, values),
            _ => Err(denied(name, "it is only for lists")),
        })
    }

    /// Judges the parameters of a list, for a caller to whom `readers` apply.
    pub(super) fn accept_for_list<'q>(
        &'q self,
        parameters: &[Parameter],
        readers: &Grants,
        notes: &mut Notes,
    ) -> Result<Accepted<'q>, Refusal> {
        let mut pins = Vec::new();
        for (name, field) in self.pins() {
            pins.extend(pin_to_send(name, field, parameters, readers)?);
        }
        let is_sent = |path: &[String], value: &Value| {
            let is_same =
                |pin: &SentPin| if pin.is_callers { text(&pin.value) == text(value) } else { pin.value == *value };
            pins.iter().any(|pin| pin.field.keys() == path && is_same(pin))
        };
        let covering = readers.iter().enumerate().filter(|(_, reader)| reader.is_covered_by(is_sent));
        let accepted = Accepted { covering: covering.map(|(place, _)| place).collect(), pins };
        accepted.note(readers, notes);

        for (name, value) in parameters {
            let sees = |field: &Field| accepted.check_sees(name, field, readers);
            match self.purpose(name)? {
                Use::Allow(values) => check_allowed(name, value, values)?,
                Use::Pin(field) if !accepted.pin_tells_nothing(name, readers) => sees(field)?,
                Use::Pin(_) => {}
                Use::Filter(fields) => fields.iter().try_for_each(sees)?,
                Use::Sort(fields) => value.split(',').try_for_each(|by| {
                    let field = fields.get(by.strip_prefix('-').unwrap_or(by));
                    sees(field.ok_or_else(|| denied(name, "its value has a name that is not in `sortBy`"))?)
                })?,
            }
        }
        Ok(accepted)
    }

    fn purpose(&self, name: &str) -> Result<&Use, Refusal> {
        self.parameters.get(name).ok_or_else(|| denied(name, "`data.query` does not name it"))
    }
}

impl Use {
    pub(crate) fn fields(&self) -> Vec<&Field> {
        match self {
            Self::Allow(_) => Vec::new(),
            Self::Pin(field) => vec![field],
            Self::Filter(fields) => fields.iter().collect(),
            Self::Sort(fields) => fields.values().collect(),
        }
    }
}

/// The pin that every grant shares. Failing that, the one that the caller gives, if some grant has it.
fn pin_to_send<'q>(
    name: &'q str,
    field: &'q Field,
    parameters: &[Parameter],
    readers: &Grants,
) -> Result<Option<SentPin<'q>>, Refusal> {
    let mut values = parameters.iter().filter(|(given, _)| given == name).map(|(_, value)| value);
    let (given, None) = (values.next(), values.next()) else {
        return Err(denied(name, "it is a pin, and is given twice"));
    };
    let mut pinned = readers.iter().flat_map(|reader| reader.pinned(field.keys()));
    let is_shared = |value: &&Value| readers.iter().all(|reader| reader.pinned(field.keys()).any(|own| own == *value));
    let shared = readers.iter().take(1).flat_map(|reader| reader.pinned(field.keys())).find(is_shared);
    let value = match (shared, given) {
        (Some(shared), Some(given)) if text(shared) != *given => {
            return Err(denied(name, "the gateway sends this pin, with another value"));
        }
        (None, Some(given)) => pinned.find(|value| text(value) == *given),
        _ => shared,
    };
    Ok(value.map(|value| SentPin { name, field, value: value.clone(), is_callers: shared.is_none() }))
}

impl Accepted<'_> {
    /// The query for the API.
    pub(super) fn encode(&self, parameters: &[Parameter]) -> String {
        let ours = || self.pins.iter().filter(|pin| !pin.is_callers);
        let theirs = parameters.iter().filter(|(name, _)| ours().all(|pin| pin.name != name)).cloned();
        encode(ours().map(|pin| (pin.name.into(), text(&pin.value))).chain(theirs))
    }

    /// The pins in their JSON types, for a tool's arguments.
    pub(super) fn typed_pins(&self) -> Object {
        self.pins.iter().map(|pin| (pin.name.to_owned(), pin.value.clone())).collect()
    }

    fn check_sees(&self, name: &str, field: &Field, readers: &Grants) -> Result<(), Refusal> {
        let cause = if self.covering.is_empty() {
            "no grant covers the list, so it could test rows that are hidden".to_owned()
        } else if !self.covering.iter().any(|&place| readers.get(place).shows_all_of(field)) {
            format!("it tests `{field}`, and no grant that covers the list shows all of that clear")
        } else {
            return Ok(());
        };
        Err(denied(name, &cause))
    }

    /// Whether a pin is sent, and the rows that come back for it say nothing of a hidden field.
    ///
    /// A grant that lacks the pin also delivers those rows. If it hides the field, they give its value away.
    fn pin_tells_nothing(&self, name: &str, readers: &Grants) -> bool {
        self.pins.iter().find(|pin| pin.name == name).is_some_and(|pin| {
            let has_pin = |reader: Applying| reader.pinned(pin.field.keys()).any(|own| text(own) == text(&pin.value));
            readers.iter().all(|reader| has_pin(reader) || reader.shows_all_of(pin.field))
        })
    }

    fn note(&self, readers: &Grants, notes: &mut Notes) {
        for pin in &self.pins {
            let sender = if pin.is_callers { "the caller" } else { "the gateway" };
            notes.step(DataStep::Pin, pin.field, true, || format!("{sender} sends {}={}", pin.name, pin.value));
        }
        for (place, reader) in readers.iter().enumerate() {
            let covers = self.covering.contains(&place);
            notes.step(DataStep::Grant, &reader.grant.label, covers, || match covers {
                true => "covers the list".into(),
                false => "does not cover the list: not all that it says of the row was sent as pins".into(),
            });
        }
    }
}

/// Decodes a query. `&` is the only separator, and `+` is a space.
pub(super) fn parse(query: &str) -> Result<Vec<Parameter<'_>>, Refusal> {
    fn decode(text: &str) -> Result<Cow<'_, str>, Refusal> {
        let decoded = match text.contains('+') {
            true => percent_decode_str(&text.replace('+', " ")).decode_utf8().map(|text| text.into_owned().into()),
            false => percent_decode_str(text).decode_utf8(),
        };
        decoded.map_err(|_| Refusal::new(Code::BadRequest, "The query has escapes that are not UTF-8"))
    }

    let pairs = query.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    limited(pairs.map(|(name, value)| Ok((decode(name)?, decode(value)?))))
}

/// A tool's arguments as parameters. A list is a parameter that is given once for each element.
pub(super) fn of_arguments<'q>(arguments: &'q Object, rules: &QueryRules) -> Result<Vec<Parameter<'q>>, Refusal> {
    let parameters = arguments.iter().flat_map(|(name, argument)| {
        let is_pin = matches!(rules.parameters.get(name), Some(Use::Pin(_)));
        let values = match argument {
            Value::Array(items) if !items.is_empty() && !is_pin => items,
            other => std::slice::from_ref(other),
        };
        values.iter().map(move |value| match value {
            Value::Array(_) if is_pin => Err(denied(name, "it is a pin, and is given as a list")),
            _ if holds_object(value) => Err(denied(name, "it is, or holds, an object")),
            _ => Ok((name.into(), text(value))),
        })
    });
    limited(parameters)
}

fn holds_object(value: &Value) -> bool {
    value.is_object() || value.as_array().is_some_and(|items| items.iter().any(holds_object))
}

fn limited<'q>(
    parameters: impl Iterator<Item = Result<Parameter<'q>, Refusal>>,
) -> Result<Vec<Parameter<'q>>, Refusal> {
    let parameters = parameters.take(MAX_PARAMETERS + 1).collect::<Result<Vec<_>, _>>()?;
    if parameters.len() > MAX_PARAMETERS {
        return Err(Refusal::new(Code::BadRequest, format!("The query has more than {MAX_PARAMETERS} parameters")));
    }
    Ok(parameters)
}

pub(super) fn encode<'q>(parameters: impl IntoIterator<Item = Parameter<'q>>) -> String {
    let mut query = String::new();
    for (name, value) in parameters {
        let separator = if query.is_empty() { "" } else { "&" };
        let (name, value) = (utf8_percent_encode(&name, ESCAPED_IN_URI), utf8_percent_encode(&value, ESCAPED_IN_URI));
        write!(query, "{separator}{name}={value}").expect("a String takes every write");
    }
    query
}

/// A value as a query holds it.
pub(super) fn text(value: &Value) -> Cow<'_, str> {
    value.as_str().map_or_else(|| value.to_string().into(), Cow::from)
}

fn check_allowed(name: &str, value: &str, allowed: &Option<Vec<String>>) -> Result<(), Refusal> {
    match allowed {
        Some(values) if values.iter().all(|known| known != value) => Err(denied(name, "`allow` lacks this value")),
        _ => Ok(()),
    }
}

fn denied(name: &str, cause: &str) -> Refusal {
    let name = quoted(name);
    Refusal::new(Code::QueryDenied, format!("The parameter {name} is not allowed")).because(format!("{name}: {cause}"))
}
