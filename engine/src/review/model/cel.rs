//! CEL as formulas. A term that reads only constants and roles is decided, by evaluating it. Any other is a condition.

use std::{fmt::Write, rc::Rc, sync::Arc};

use foldhash::HashMap;
use http::{HeaderMap, Method, Uri};
use serde_json::{Value, json};
use sluicegate_crds::{ClaimMappings, Object};

use super::role_order::RoleOrder;
use crate::{
    expression::{Outline, OutlineTerm, Phase, ROLES, Scope},
    policy::runtime::endpoint::Endpoint,
    request::{call::Call, endpoint::EndpointView, identity::Identity},
    review::logic::{ALWAYS, Caller, Condition, Formula, Logic, NEVER, Topic},
};

/// Stands for a role that nothing names.
const OTHER_ROLE: &str = "\0other";
const OF_CALLER: [&str; 5] =
    ["request.claims", "auditInfo.subject_claims", "principal", "request.consumer", "identity"];
/// The variables whose values do not depend on the EndpointRule.
const OF_REQUEST: [&str; 18] = [
    "request.method",
    "requestMethod",
    "request.path",
    "requestPath",
    "request.query",
    "queryParameters",
    "request.body",
    "request.body_json",
    "requestBody",
    "requestBodyText",
    "request.client_ip",
    "correlationId",
    "auditInfo.correlation_id",
    "toolName",
    "toolArguments",
    "statusCode",
    "responseBody",
    "now",
];

/// When an expression is true, and when it is false. It is neither when it fails.
#[derive(Clone, Copy)]
pub(super) struct Truth {
    pub(super) holds: Formula,
    pub(super) is_false: Formula,
}

impl From<Option<bool>> for Truth {
    fn from(result: Option<bool>) -> Self {
        Self { holds: (result == Some(true)).into(), is_false: (result == Some(false)).into() }
    }
}

/// All that an expression's value depends on, besides the request and the caller.
#[derive(Clone, Default)]
pub(in crate::review) struct Environment<'r> {
    /// `None` for a DataPolicy that is looked at by itself.
    pub(super) endpoint: Option<&'r Endpoint>,
    /// Equal where guards have set the same context.
    pub(super) context: String,
    /// Zero for plain CEL. Otherwise equal for rules that give the variables the same meaning.
    pub(super) options: usize,
    /// Which request is decided. Empty for the caller's own.
    pub(super) request: Subject,
    /// Which row is judged. Empty for the one that is asked for.
    pub(super) row: Subject,
}

#[derive(Clone, Default)]
pub(super) struct Subject {
    pub(super) key: String,
    /// What follows a condition to say so, such as ` (after the change)`.
    pub(super) suffix: String,
}

impl Subject {
    /// The GET by which an update or a delete looks its own row up.
    pub(super) fn lookup() -> Self {
        Self { key: "lookup".into(), suffix: " (in the lookup)".into() }
    }
}

/// The logic, and the conditions that have been put into it.
pub(in crate::review) struct Conditions<'r> {
    pub(in crate::review) logic: Logic<'r>,
    outlines: HashMap<(&'r str, u8), Rc<Option<Outline>>>,
    truths: HashMap<String, Truth>,
    numbers: HashMap<String, usize>,
    /// Set by a term that reads something of its endpoint.
    pub(super) read_endpoint: bool,
}

impl<'r> Conditions<'r> {
    pub(in crate::review) fn new() -> Self {
        Self {
            logic: Logic::new(),
            outlines: HashMap::default(),
            truths: HashMap::default(),
            numbers: [("{}".to_owned(), 0)].into_iter().collect(),
            read_endpoint: false,
        }
    }

    /// A small number that stands for a JSON text, which may be long. An empty object is zero.
    pub(super) fn number(&mut self, json: String) -> usize {
        let next = self.numbers.len();
        *self.numbers.entry(json).or_insert(next)
    }

    pub(super) fn truth(&mut self, source: &'r str, phase: Phase, environment: &Environment<'r>) -> Truth {
        match &*self.outline(source, phase) {
            Some(outline) => self.of_outline(outline, environment),
            None => {
                self.read_endpoint = true;
                let key = format!("{source}{}{}", environment.of_everything(RoleOrder::Kept), environment.row.key);
                self.opaque(&key, source.into(), format!("!({source})"))
            }
        }
    }

    /// That the value of a pin is a number, a boolean, or a string that is not blank.
    pub(super) fn pin_has_value(&mut self, source: &'r str, environment: &Environment<'r>) -> Formula {
        let outline = self.outline(source, Phase::Grant);
        let Some(Outline::Term(pin)) = &*outline else { return ALWAYS };
        let Some(term) = pin.sides.iter().find(|side| !reads_row(side)).cloned() else { return ALWAYS };
        let key = format!("value of {}", self.key(&term, environment));
        let (text, knows, endpoint) =
            (format!("{} has a value", term.text), knows(&term, environment), environment.view());
        let settle = move |caller: &Caller| {
            let call = call_by(caller, endpoint.clone()).filter(|_| knows.covers(caller, &term))?;
            let value = term.expression.as_ref()?.to_json(&Scope::request(&call));
            Some(value.is_ok_and(|it| {
                it.is_number() || it.is_boolean() || it.as_str().is_some_and(|it| !it.trim().is_empty())
            }))
        };
        let topic = if knows == Knows::ByRoles { Topic::Roles } else { Topic::Pin };
        match settle(&Caller::anonymous()).filter(|_| knows == Knows::Everyone) {
            Some(has_value) => has_value.into(),
            None => self.logic.condition(key, || Condition::new(topic, text).settled_by(settle)),
        }
    }

    /// A condition that is not analysed. Its truth and its falsity are separate variables, since it may also fail.
    pub(super) fn opaque(&mut self, key: &str, holds: String, is_false: String) -> Truth {
        let mut condition = |result: bool, text: String| {
            self.logic.condition(format!("{result} {key}"), || Condition::new(Topic::Request, text))
        };
        Truth { holds: condition(true, holds), is_false: condition(false, is_false) }
    }

    fn outline(&mut self, source: &'r str, phase: Phase) -> Rc<Option<Outline>> {
        self.outlines.entry((source, phase as u8)).or_insert_with(|| Outline::of(source, phase).into()).clone()
    }

    /// `&&` and `||` ignore a failure on one side when the other settles the answer, as these formulas do.
    fn of_outline(&mut self, outline: &Outline, environment: &Environment<'r>) -> Truth {
        let mut parts = |parts: &[Outline]| -> (Vec<_>, Vec<_>) {
            parts.iter().map(|part| self.of_outline(part, environment)).map(|it| (it.holds, it.is_false)).unzip()
        };
        match outline {
            Outline::Term(term) => self.of_term(term, environment),
            Outline::Not(inner) => {
                let Truth { holds, is_false } = self.of_outline(inner, environment);
                Truth { holds: is_false, is_false: holds }
            }
            Outline::All(operands) => {
                let (hold, are_false) = parts(operands);
                Truth { holds: self.logic.all(hold), is_false: self.logic.any(are_false) }
            }
            Outline::Any(operands) => {
                let (hold, are_false) = parts(operands);
                Truth { holds: self.logic.any(hold), is_false: self.logic.all(are_false) }
            }
            Outline::Choice(operands) => {
                let (hold, are_false) = parts(&operands[..]);
                let mut choose = |results: &[Formula]| {
                    let ways = [self.logic.all([hold[0], results[1]]), self.logic.all([are_false[0], results[2]])];
                    self.logic.any(ways)
                };
                Truth { holds: choose(&hold), is_false: choose(&are_false) }
            }
        }
    }

    fn of_term(&mut self, term: &Rc<OutlineTerm>, environment: &Environment<'r>) -> Truth {
        let key = self.key(term, environment);
        if let Some(known) = self.truths.get(&key) {
            return *known;
        }
        let knows = knows(term, environment);
        let decided = match knows {
            Knows::Everyone => Some(evaluate(term, &Caller::anonymous(), environment.view()).into()),
            Knows::ByRoles => self.by_roles(term, environment),
            Knows::Anonymous | Knows::Nobody => None,
        };
        let truth = decided.unwrap_or_else(|| {
            let (topic, suffix) = match reads_row(term) {
                true => (Topic::Data, &*environment.row.suffix),
                false if knows == Knows::ByRoles => (Topic::Roles, ""),
                false => (Topic::Request, if knows == Knows::Nobody { &*environment.request.suffix } else { "" }),
            };
            let [holds, is_false] = [(true, &term.text), (false, &term.opposite)].map(|(result, text)| {
                let (term, endpoint) = (term.clone(), environment.view());
                let settle = move |caller: &Caller| {
                    knows.covers(caller, &term).then(|| evaluate(&term, caller, endpoint.clone()) == Some(result))
                };
                let condition = || Condition::new(topic, format!("{text}{suffix}")).settled_by(settle);
                self.logic.condition(format!("{result} {key}"), condition)
            });
            Truth { holds, is_false }
        });
        self.truths.insert(key, truth);
        truth
    }

    /// Registers the roles that a term compares with. If holding any one of some roles decides the term, returns it as
    /// a formula over those roles.
    fn by_roles(&mut self, term: &OutlineTerm, environment: &Environment) -> Option<Truth> {
        let mut names = term.compared.clone()?;
        for (_, member) in term.reads.iter().filter(|(variable, _)| variable == "permission") {
            gather_strings(&environment.permission(member.as_deref()), &mut names);
        }
        names.retain(|name| !name.is_empty());
        self.logic.any_role(&names);
        let settling = term.settled_by_one_role?;
        let result = |caller: &Caller| evaluate(term, caller, environment.view());
        let results: Vec<_> = names.iter().map(|name| result(&Caller::with_role(name))).collect::<Option<_>>()?;
        [Caller::other_role(), Caller::default()]
            .iter()
            .all(|caller| result(caller) == Some(!settling))
            .then_some(())?;
        let names: Vec<_> = names.iter().zip(results).filter(|(_, it)| *it == settling).map(|(name, _)| name).collect();
        let settled = self.logic.any_role(&names);
        let otherwise = self.logic.not(settled);
        Some(if settling {
            Truth { holds: settled, is_false: otherwise }
        } else {
            Truth { holds: otherwise, is_false: settled }
        })
    }

    /// A key that two terms share only if they have the same value for every request.
    fn key(&mut self, term: &OutlineTerm, environment: &Environment) -> String {
        let (mut key, order) = (term.key.clone(), RoleOrder::in_term(term));
        if !term.reads.is_empty() && environment.options != 0 || term.expression.is_none() {
            self.read_endpoint = true;
            return key + &environment.of_everything(order) + &environment.row.key;
        }
        let mut parts = Vec::new();
        for (variable, member) in &term.reads {
            let of_endpoint = match (&**variable, member.as_deref()) {
                ("row", _) => None,
                (name, _) if is_of_caller(name) => continue,
                (name, _) if OF_REQUEST.contains(&name) => None,
                ("headers" | "request.headers", Some(name)) if name != "x-auth-context" => None,
                ("permission", member) => {
                    let mut value = environment.permission(member);
                    if member == Some("roles") {
                        order.apply(&mut value);
                    }
                    value.sort_all_objects();
                    Some(format!("{member:?}={value}"))
                }
                ("headers" | "request.headers" | "context" | "attributes", _) => Some(environment.context.clone()),
                ("pathParameters" | "request.path_params", _) => Some(environment.of_variables()),
                ("action" | "resource", _) => Some(environment.of_call()),
                _ => Some(environment.of_everything(order)),
            };
            self.read_endpoint |= of_endpoint.is_some();
            parts.push(if variable == "row" { environment.row.key.clone() } else { environment.request.key.clone() });
            parts.extend(of_endpoint);
        }
        parts.sort();
        parts.dedup();
        parts.iter().for_each(|part| _ = write!(key, "\0{part}"));
        key
    }
}

impl<'r> Environment<'r> {
    /// This request, as it acts on the row that `lookup` found. `permission` is the collection's, and the path
    /// variables and the context come from both.
    pub(super) fn on_row_of(&self, lookup: &Self) -> Self {
        let endpoint = self.endpoint.map(|endpoint| &endpoint.key);
        let key = format!("{} for {endpoint:?} {}", lookup.request.key, self.of_call());
        Self { request: Subject { key, suffix: self.request.suffix.clone() }, ..lookup.clone() }
    }

    /// The same, with a GET in place of the request.
    pub(in crate::review) fn as_get(&self) -> Self {
        Self { request: Subject { key: "as a GET".into(), suffix: " (for a GET)".into() }, ..self.clone() }
    }

    /// What a rule in another language sees of its endpoint.
    pub(super) fn of_call(&self) -> String {
        let fields = self.endpoint.map(|endpoint| (&endpoint.spec.action, &endpoint.spec.resource));
        let variables = fields.and_then(|(_, resource)| resource.as_ref()).map(|_| self.of_variables());
        format!(
            "\0{}\0{}\0{:?}\0{variables:?}\0{}",
            self.options,
            self.request.key,
            fields.unwrap_or((&None, &None)),
            self.context
        )
    }

    pub(super) fn of_everything(&self, order: RoleOrder) -> String {
        let mut permission = self.permission(None);
        if let Some(roles) = permission.get_mut("roles") {
            order.apply(roles);
        }
        permission.sort_all_objects();
        format!("{}\0{:?}\0{permission}", self.of_call(), self.endpoint.map(|endpoint| &endpoint.key))
    }

    pub(super) fn of_variables(&self) -> String {
        let segments = self.endpoint.iter().flat_map(|endpoint| &endpoint.route).flat_map(|route| &route.segments);
        format!("{:?}", Vec::from_iter(segments.enumerate().filter_map(|(at, it)| Some((at, it.variable()?)))))
    }

    fn permission(&self, member: Option<&str>) -> Value {
        let permission = self.endpoint.and_then(|endpoint| endpoint.spec.permission.as_ref());
        match member {
            Some(member) => permission.and_then(|it| it.get(member)).map_or(json!({"\0": "absent"}), Value::clone),
            None => permission.cloned().unwrap_or_default().into(),
        }
    }

    fn view(&self) -> Option<Arc<EndpointView>> {
        self.endpoint.map(|endpoint| endpoint.view.clone())
    }
}

/// For whom a term can be evaluated without a request.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Knows {
    Nobody,
    /// It reads claims, and an anonymous caller has none.
    Anonymous,
    ByRoles,
    Everyone,
}

impl Knows {
    fn covers(self, caller: &Caller, term: &OutlineTerm) -> bool {
        match self {
            Self::Nobody => false,
            Self::Anonymous => caller.is_anonymous(),
            // Roles come in any order, and an unnamed one may be spelt in any way.
            Self::ByRoles if caller.roles().len() > 1 => term.settled_by_one_role.is_some(),
            Self::ByRoles => !caller.has_other_role() || term.compared.is_some(),
            Self::Everyone => true,
        }
    }
}

fn knows(term: &OutlineTerm, environment: &Environment) -> Knows {
    let of_variable = |(variable, _): &(String, _)| match &**variable {
        _ if environment.options != 0 => Knows::Nobody,
        "permission" if environment.endpoint.is_some() => Knows::Everyone,
        ROLES => Knows::ByRoles,
        name if is_of_caller(name) => Knows::Anonymous,
        _ => Knows::Nobody,
    };
    let most = if term.expression.is_some() { Knows::Everyone } else { Knows::Nobody };
    term.reads.iter().map(of_variable).fold(most, |least, knows| if knows < least { knows } else { least })
}

fn is_of_caller(variable: &str) -> bool {
    OF_CALLER
        .iter()
        .any(|name| variable.strip_prefix(name).is_some_and(|rest| rest.is_empty() || rest.starts_with('.')))
}

fn reads_row(term: &OutlineTerm) -> bool {
    term.reads.iter().any(|(variable, _)| variable == "row")
}

/// `None` if it fails.
fn evaluate(term: &OutlineTerm, caller: &Caller, endpoint: Option<Arc<EndpointView>>) -> Option<bool> {
    term.expression.as_ref()?.test(&Scope::request(&call_by(caller, endpoint)?)).ok()
}

/// A dummy call, in which only the caller's roles and groups and the endpoint are real.
pub(super) fn call_by(caller: &Caller, endpoint: Option<Arc<EndpointView>>) -> Option<Call> {
    let mut call = Call::new(Method::GET, Uri::from_static("/"), &mut HeaderMap::new(), None, false).ok()?;
    call.endpoint = endpoint;
    if !caller.is_anonymous() {
        let roles = caller.roles().iter().map(String::as_str).chain(caller.has_other_role().then_some(OTHER_ROLE));
        let claims = Object::from_iter([("roles".into(), roles.collect()), ("groups".into(), json!(caller.groups))]);
        call.identify(Arc::new(Identity::new(claims.into(), &ClaimMappings::default())));
    }
    Some(call)
}

fn gather_strings(value: &Value, strings: &mut Vec<String>) {
    match value {
        Value::String(text) => strings.push(text.clone()),
        Value::Array(items) => items.iter().for_each(|item| gather_strings(item, strings)),
        Value::Object(members) if !members.contains_key("\0") => {
            strings.extend(members.keys().cloned());
            members.values().for_each(|member| gather_strings(member, strings));
        }
        _ => {}
    }
}

impl Truth {
    pub(super) const FAILING: Self = Self { holds: NEVER, is_false: NEVER };
}
