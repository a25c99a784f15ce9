//! All that one operation allows, for any caller.

use std::{
    collections::{BTreeMap, BTreeSet},
    rc::Rc,
};

use http::{HeaderMap, HeaderName, HeaderValue, Method};
use sluicegate_crds::{EndpointData, Mode};

use super::{
    Conditions, DataModel, Environment, FilterModel, LookupLimit, Model, Operation, Request, Writing,
    cel::{Subject, call_by},
    upstream,
};
use crate::{
    data::{self, CREATE, DELETE, Field, Layout, Links, READ, UPDATE},
    policy::runtime::{Runtime, endpoint::Endpoint},
    request::path::{fold_case, is_under},
    review::logic::{ALWAYS, Caller, Condition, Formula, Logic, NEVER, Topic, Variable},
};

/// What decides an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(in crate::review) enum Destination {
    /// A skip prefix, or a preflight.
    Exempt,
    /// The MCP server, which is sent some messages whatever `defaultDeny` says.
    Mcp,
    /// `defaultDeny`.
    Default,
    /// The index of an endpoint and, if it has `data`, the operation on that data.
    Endpoint(usize, Option<data::Operation>),
    /// A method or a longer path that this endpoint closes.
    Closed(usize),
    /// The policy has no such thing, as when it fronts no MCP server.
    Nowhere,
}

impl Destination {
    /// `request` is the HTTP request that carries the operation.
    pub(in crate::review) fn of(runtime: &Runtime, operation: &Operation, request: Option<&Request>) -> Self {
        let settings = &runtime.settings;
        let Some((method, path)) = request.map(Request::sample).filter(|_| !matches!(operation, Operation::Preflight))
        else {
            let is_preflight = matches!(operation, Operation::Preflight) && settings.allow_cors_preflight;
            return if is_preflight { Self::Exempt } else { Self::Nowhere };
        };
        let of_endpoint = |index: usize| Self::Endpoint(index, runtime.endpoints[index].data_operation(&method, &path));
        let fold = |path: &str| if settings.ignore_case { fold_case(path).into_owned() } else { path.to_owned() };
        let mcp = settings.mcp.as_ref().filter(|mcp| is_under(&fold(&path), &fold(&mcp.path)));
        match (operation, mcp) {
            _ if settings.skip_prefixes.iter().any(|prefix| is_under(&path, prefix)) => Self::Exempt,
            (Operation::Tool(name), _) => {
                name.and_then(|it| runtime.tools.get(it)).map_or(Self::Default, |it| of_endpoint(*it))
            }
            (Operation::McpMethod(name), Some(mcp)) if !mcp.allow_methods.iter().any(|it| Some(&**it) == *name) => {
                Self::Default
            }
            (_, Some(_)) => Self::Mcp,
            (_, None) => match runtime.router.find(&method, &path) {
                Some(found) if found.is_closed => Self::Closed(found.endpoint),
                Some(found) => of_endpoint(found.endpoint),
                None => Self::Default,
            },
        }
    }
}

pub(in crate::review) struct Access<'r> {
    pub(in crate::review) destination: Destination,
    pub(in crate::review) endpoint: Option<&'r Endpoint>,
    /// That the request gets past ACLs and rules, and that a grant applies.
    pub(in crate::review) call: Formula,
    /// Then, that the response is not withheld.
    pub(in crate::review) delivered: Formula,
    /// Then, that a row is delivered or may be written.
    pub(in crate::review) rows: Formula,
    /// Then, that an update's `check` holds.
    pub(in crate::review) result: Formula,
    /// All that must hold for the matrix to say `yes`.
    pub(in crate::review) whole: Formula,
    /// That a rule takes fields out of the response.
    pub(in crate::review) redacts: Formula,
    pub(in crate::review) treatment: Treatment<'r>,
    /// Settings that the formulas do not model. Any change to one may grant more.
    pub(in crate::review) settings: BTreeMap<&'static str, String>,
    /// Those of its `requireRow`. Dropping one may grant more.
    pub(in crate::review) lookup_limits: BTreeSet<LookupLimit<'r>>,
}

/// What is done about rows and fields.
pub(in crate::review) enum Treatment<'r> {
    Nothing,
    Filter(FilterModel<'r>),
    Data(DataUse<'r>),
}

/// A DataPolicy, as one operation uses it.
pub(in crate::review) struct DataUse<'r> {
    pub(in crate::review) model: Rc<DataModel<'r>>,
    /// The model whose `read` grants count. A write binds them as a GET would.
    pub(in crate::review) readers: Rc<DataModel<'r>>,
    pub(in crate::review) operation: data::Operation,
    pub(in crate::review) spec: &'r EndpointData,
    pub(in crate::review) layout: &'r Layout,
    /// Each field of `references`, with when a key for it is accepted.
    pub(in crate::review) references: Vec<(&'r Field, Formula)>,
    /// That of the `readers`.
    pub(in crate::review) environment: Environment<'r>,
}

impl<'r> DataUse<'r> {
    /// The action of the grants that write its body, if it has one.
    pub(in crate::review) fn writing_action(&self) -> Option<&'static str> {
        match self.operation {
            data::Operation::Create => Some(CREATE),
            data::Operation::Update => Some(UPDATE),
            _ => None,
        }
    }

    pub(in crate::review) fn writing(&self) -> Option<Writing<'_, 'r>> {
        let (action, omitted) = (self.writing_action()?, &self.spec.omit_on_write);
        Some(Writing { action, writers: &self.model, readers: &self.readers, omitted })
    }

    /// Whether the caller gets this header of the API's answer.
    pub(in crate::review) fn delivers_header(&self, name: &str, is_covered: bool) -> bool {
        let (Ok(name), Some(call)) = (HeaderName::try_from(name), call_by(&Caller::anonymous(), None)) else {
            return false;
        };
        let mut headers = HeaderMap::from_iter([(name, HeaderValue::from_static(""))]);
        data::headers::close_response(&mut headers, self.layout, is_covered, &Links { upstream: None, call: &call });
        !headers.is_empty()
    }
}

impl<'r> Access<'r> {
    pub(in crate::review) fn data(&self) -> Option<&DataUse<'r>> {
        if let Treatment::Data(data) = &self.treatment { Some(data) } else { None }
    }

    pub(in crate::review) fn plain(destination: Destination, call: Formula) -> Self {
        Self {
            destination,
            endpoint: None,
            call,
            delivered: ALWAYS,
            rows: ALWAYS,
            result: ALWAYS,
            whole: call,
            redacts: NEVER,
            treatment: Treatment::Nothing,
            settings: BTreeMap::new(),
            lookup_limits: BTreeSet::new(),
        }
    }

    /// Adds what the grants ask. An update or a delete first looks its row up.
    fn govern(&mut self, logic: &mut Logic, data: DataUse<'r>, lookup: Formula) {
        let action = match data.operation {
            data::Operation::List | data::Operation::Read => READ,
            data::Operation::Create => CREATE,
            data::Operation::Update => UPDATE,
            data::Operation::Delete => DELETE,
        };
        let (mut call, mut rows) = (vec![self.call], Vec::new());
        if [UPDATE, DELETE].contains(&action) {
            call.extend([lookup, data.readers.applies(logic, READ)]);
            rows.push(data.readers.holds(logic, READ));
        }
        let model = &data.model;
        call.push(model.applies(logic, action));
        rows.push(if action == CREATE { model.accepts_new_row(logic) } else { model.holds(logic, action) });
        let checked = if action == UPDATE {
            [true, false].map(|as_written| model.accepts_result(logic, as_written))
        } else {
            [ALWAYS; 2]
        };
        (self.call, self.rows, self.result) = (logic.all(call), logic.all(rows), checked[1]);
        self.whole = logic.all([self.call, self.rows, checked[0]]);
        self.treatment = Treatment::Data(data);
    }
}

impl<'r> Model<'r> {
    /// Two operations that are decided alike get the same `Rc`.
    pub(in crate::review) fn access(
        &mut self,
        conditions: &mut Conditions<'r>,
        operation: &Operation,
    ) -> Rc<Access<'r>> {
        let to_mcp = Request::to_mcp(&self.runtime.settings, operation);
        let request = if let Operation::Http(request) = operation { Some(request) } else { to_mcp.as_ref() };
        let destination = Destination::of(self.runtime, operation, request);
        let (mut gate, mut lookup) = (Formula::from(destination == Destination::Exempt), NEVER);
        if let Some(request) = request.filter(|_| !matches!(destination, Destination::Exempt | Destination::Nowhere)) {
            gate = self.gate(conditions, destination, request, to_mcp.is_some());
            if let Destination::Endpoint(index, Some(data::Operation::Update | data::Operation::Delete)) = destination {
                let get = request.with_method(Method::GET);
                if self.serves(index, &get) {
                    lookup = self.lookup_gate(conditions, index, &get, &Subject::lookup());
                }
            }
        }
        if let Some(known) = self.accesses.get(&(destination, gate, lookup)) {
            return known.clone();
        }
        let mut access = self.beyond_gate(conditions, destination, gate, lookup);
        [access.call, access.whole] = [access.call, access.whole].map(|it| conditions.logic.without_needless_lists(it));
        let access = Rc::new(access);
        self.accesses.insert((destination, gate, lookup), access.clone());
        access
    }

    /// Whether an endpoint's ACLs, rules, filters and grants take effect. With none, whether the policy's do.
    pub(in crate::review) fn enforces(&self, endpoint: Option<&Endpoint>) -> bool {
        let settings = &self.runtime.settings;
        settings.enabled && endpoint.and_then(|it| it.spec.mode).unwrap_or(settings.mode) == Mode::Enforce
    }

    fn endpoint_at(&self, destination: Destination) -> Option<&'r Endpoint> {
        let (Destination::Endpoint(index, _) | Destination::Closed(index)) = destination else { return None };
        Some(&self.runtime.endpoints[index])
    }

    /// That a request gets past authentication, ACLs and rules.
    fn gate(
        &mut self,
        conditions: &mut Conditions<'r>,
        destination: Destination,
        request: &Request,
        is_mcp: bool,
    ) -> Formula {
        let (settings, endpoint) = (&self.runtime.settings, self.endpoint_at(destination));
        let by_policy = self.passes_policy(conditions, request, "");
        let by_endpoint = match destination {
            Destination::Endpoint(index, _) => self.passes_endpoint(conditions, index, request, &Subject::default()),
            Destination::Default => (!settings.default_deny).into(),
            Destination::Mcp if !is_mcp => {
                const TEXT: &str = "it is an MCP message that passes";
                conditions.logic.condition(TEXT.into(), || Condition::new(Topic::Request, TEXT))
            }
            Destination::Mcp | Destination::Exempt => ALWAYS,
            Destination::Closed(_) | Destination::Nowhere => NEVER,
        };
        let needs = [
            // A policy that is not enabled reads no MCP message, and so finds no tool.
            self.has_credentials(conditions, endpoint.filter(|_| settings.enabled || !is_mcp)),
            if is_mcp { self.has_credentials(conditions, None) } else { ALWAYS },
            if self.enforces(None) { by_policy } else { ALWAYS },
            if self.enforces(endpoint) { by_endpoint } else { ALWAYS },
        ];
        conditions.logic.all(needs)
    }

    /// Like [`gate`](Self::gate), for a lookup. A lookup is enforced even if its collection is in `Audit` mode.
    pub(super) fn lookup_gate(
        &mut self,
        conditions: &mut Conditions<'r>,
        index: usize,
        request: &Request,
        subject: &Subject,
    ) -> Formula {
        let endpoint = Some(&self.runtime.endpoints[index]);
        let by_policy = self.passes_policy(conditions, request, &subject.key);
        // A collection in `Enforce` mode lets by what the policy only audits.
        let is_audited = !self.enforces(None) && self.enforces(endpoint);
        let needs = [
            self.has_credentials(conditions, endpoint),
            if is_audited { ALWAYS } else { by_policy },
            self.passes_endpoint(conditions, index, request, subject),
        ];
        conditions.logic.all(needs)
    }

    fn has_credentials(&self, conditions: &mut Conditions, endpoint: Option<&Endpoint>) -> Formula {
        let settings = &self.runtime.settings;
        let needs_none = endpoint.and_then(|it| it.spec.allow_anonymous).unwrap_or(settings.allow_anonymous);
        if needs_none || settings.authentication.is_none() {
            ALWAYS
        } else {
            conditions.logic.is(Variable::Authenticated)
        }
    }

    fn passes_policy(&mut self, conditions: &mut Conditions<'r>, request: &Request, subject: &str) -> Formula {
        self.runtime.acls.as_ref().map_or(NEVER, |acls| self.passes_acls(&mut conditions.logic, acls, request, subject))
    }

    fn passes_endpoint(
        &mut self,
        conditions: &mut Conditions<'r>,
        index: usize,
        request: &Request,
        subject: &Subject,
    ) -> Formula {
        let Some(links) = &self.runtime.endpoints[index].links else { return NEVER };
        let acls = self.passes_acls(&mut conditions.logic, &links.acls, request, &subject.key);
        let rules = self.rules(conditions, index, subject).pass;
        conditions.logic.all([acls, rules])
    }

    fn beyond_gate(
        &mut self,
        conditions: &mut Conditions<'r>,
        destination: Destination,
        gate: Formula,
        lookup: Formula,
    ) -> Access<'r> {
        let (settings, endpoint) = (&self.runtime.settings, self.endpoint_at(destination));
        let mut access = Access { endpoint, ..Access::plain(destination, gate) };
        let links = endpoint.and_then(|endpoint| endpoint.links.as_ref());
        let target = settings.upstreams.get(links.map_or(0, |links| links.upstream));
        access.settings.extend(target.map(|target| ("upstream", upstream::describe(target))));
        let (Destination::Endpoint(index, operation), Some((endpoint, links))) = (destination, endpoint.zip(links))
        else {
            return access;
        };
        let rules = self.rules(conditions, index, &Subject::default());
        if settings.enabled && !rules.environment.context.is_empty() {
            access.settings.insert("the context that guards set", rules.environment.context.clone());
        }
        // The filter is modelled even in `Audit` mode, so that the roles of its entries are registered.
        let filter =
            (!links.filters.is_empty()).then(|| self.filter(conditions, (endpoint, links), &rules.environment));
        if !self.enforces(Some(endpoint)) {
            return access;
        }
        let required = self.required_row(conditions, &rules.environment, 0);
        access.lookup_limits = self.lookup_limits(endpoint);
        (access.call, access.redacts) = (conditions.logic.all([gate, required]), rules.redact);
        access.whole = access.call;
        if let Some(filter) = filter {
            (access.delivered, access.rows) = (filter.delivered, filter.rows);
            access.treatment = Treatment::Filter(filter);
        } else if let Some(operation) = operation {
            match self.data_use(conditions, index, operation, &rules.environment) {
                Some(data) => access.govern(&mut conditions.logic, data, lookup),
                None => (access.call, access.whole) = (NEVER, NEVER),
            }
        }
        access
    }

    fn data_use(
        &mut self,
        conditions: &mut Conditions<'r>,
        index: usize,
        operation: data::Operation,
        own: &Environment<'r>,
    ) -> Option<DataUse<'r>> {
        let endpoint = &self.runtime.endpoints[index];
        let (spec, layout) = (endpoint.spec.data.as_ref()?, &**endpoint.data.as_ref()?);
        let environment = match operation {
            data::Operation::List | data::Operation::Read => own.clone(),
            data::Operation::Create => own.as_get(),
            data::Operation::Update | data::Operation::Delete => {
                self.rules(conditions, index, &Subject::lookup()).environment.clone()
            }
        };
        let model = self.data(conditions, &spec.policy, own)?;
        let readers = self.data(conditions, &spec.policy, &environment)?;
        let has_body = matches!(operation, data::Operation::Create | data::Operation::Update);
        let references = (layout.references.iter().filter(|_| has_body))
            .map(|(field, collection)| (field, self.referenced_row(conditions, field, collection)))
            .collect();
        Some(DataUse { model, readers, operation, spec, layout, references, environment })
    }

    /// The DataPolicy at a `nested` field of one that an operation uses. Its rows are not the operation's own.
    pub(in crate::review) fn nested(
        &mut self,
        conditions: &mut Conditions<'r>,
        name: &str,
        environment: &Environment<'r>,
    ) -> Option<Rc<DataModel<'r>>> {
        let row = Subject { key: "nested".into(), suffix: String::new() };
        self.data(conditions, name, &Environment { row, ..environment.clone() })
    }
}
