//! Compiles a RuleBody.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Weak},
};

use http::StatusCode;
use parking_lot::Mutex;
use sluicegate_crds::{Action, Kind, OnMatch, RuleBodySpec, RuleType, SecurityProfile};

use crate::{
    base::{
        finding::{Finding, Findings},
        host::Host,
        values,
    },
    expression::{Expression, Options, Phase, Reads, RowExpression},
    filter::FilterAction,
    languages::{Engine, casbin::Casbin, cedar::Cedar, cel::Cel, opa::Opa},
    policy::runtime::rule::{AccessRule, FilterRule, Guard, RequestReads, Rule, RuleKind},
};

const BUILT_IN_LANGUAGES: [&str; 4] = ["cel", "cedar", "casbin", "opa"];
const ACTION_PREFIX: &str = "com.networknt.rule.";
const ROLE_ACTION: &str = "RoleBasedAccessControlAction";
pub(super) const ROW_ACTION: &str = "ResponseRowFilterAction";
pub(super) const COLUMN_ACTION: &str = "ResponseColumnFilterAction";
const CEL_ROW_ACTION: &str = "ResponseCelRowFilterAction";

type Language = Arc<dyn Fn(&str) -> Result<Box<dyn Engine>, String> + Send + Sync>;

#[derive(Clone, Default)]
pub(super) struct RuleCompiler {
    host: Option<Arc<dyn Host>>,
    languages: BTreeMap<String, Language>,
    cache: Arc<Mutex<Cache>>,
}

/// The rules of live runtimes, by name and spec.
#[derive(Default)]
struct Cache {
    rules: HashMap<String, Weak<Rule>>,
    sweep_at: usize,
}

impl Cache {
    fn insert(&mut self, key: String, rule: &Arc<Rule>) {
        if self.rules.len() >= self.sweep_at {
            self.rules.retain(|_, rule| rule.strong_count() > 0);
            self.sweep_at = 2 * self.rules.len() + 16;
        }
        self.rules.insert(key, Arc::downgrade(rule));
    }
}

impl RuleCompiler {
    pub(super) fn set_host(&mut self, host: Arc<dyn Host>) {
        self.host = Some(host);
        self.cache = Arc::default();
    }

    pub(super) fn add_language(&mut self, name: &str, language: Language) {
        self.languages.insert(name.into(), language);
        self.cache = Arc::default();
    }

    pub(super) fn compile(&self, name: &str, spec: &RuleBodySpec) -> Result<Arc<Rule>, Vec<Finding>> {
        let key = serde_json::to_string(&(name, spec)).expect("specs have only string keys");
        if let Some(rule) = self.cache.lock().rules.get(&key).and_then(Weak::upgrade) {
            return Ok(rule);
        }
        let mut draft =
            Draft { spec, name: name.into(), findings: Findings::new(Kind::RuleBody, name), reads: Vec::new() };
        let kind = match spec.rule_type.unwrap_or_default() {
            RuleType::ReqAcc => draft.access_rule(self).map(|rule| RuleKind::Access(Arc::new(rule))),
            RuleType::ResFil => draft.filter_rule().map(|rule| RuleKind::Filter(Arc::new(rule))),
        };
        let Draft { name, findings, reads, .. } = draft;
        let Some(kind) = kind.filter(|_| !findings.has_errors()) else {
            return Err(findings.into_vec());
        };
        let located =
            |(field, reads): (String, Reads)| reads.free_variables.into_iter().map(move |free| (field.clone(), free));
        let free_variables = reads.into_iter().flat_map(located).collect();
        let rule =
            Arc::new(Rule { name, kind, free_variables, format: findings.format(), warnings: findings.into_vec() });
        self.cache.lock().insert(key, &rule);
        Ok(rule)
    }
}

/// A rule that is being compiled.
struct Draft<'s> {
    name: Arc<str>,
    spec: &'s RuleBodySpec,
    findings: Findings,
    /// What each of its conditions and expressions reads, by field.
    reads: Vec<(String, Reads)>,
}

impl Draft<'_> {
    fn access_rule(&mut self, compiler: &RuleCompiler) -> Option<AccessRule> {
        let engine = self.engine(compiler);
        self.actions(RuleType::ReqAcc);
        Some(AccessRule {
            name: self.name.clone(),
            language: self.language().into(),
            checks_role: !self.spec.actions.is_empty(),
            deny_message: self.spec.deny_message.clone(),
            error_status: self.error_status(),
            guard: self.spec.on_match.as_ref().map(|on_match| self.guard(on_match)),
            reads: self.request_reads(),
            engine: engine?,
        })
    }

    fn filter_rule(&mut self) -> Option<FilterRule> {
        if self.spec.on_match.is_some() {
            self.findings.error("spec.onMatch", "only a `req-acc` rule can be a guard");
        }
        if self.language() != "cel" {
            self.findings.error("spec.conditionLanguage", "a `res-fil` rule is written in `cel`");
            return None;
        }
        self.error_status();
        self.refuse_other_sources("expression");
        let condition = self.condition(Phase::Response);
        let actions = self.actions(RuleType::ResFil);
        Some(FilterRule { name: self.name.clone(), reads: self.request_reads(), condition: condition?, actions })
    }

    fn language(&self) -> &str {
        self.spec.condition_language.as_deref().unwrap_or("cel")
    }

    fn engine(&mut self, compiler: &RuleCompiler) -> Option<Box<dyn Engine>> {
        let spec = self.spec;
        for (field, is_set) in
            [("dialect", spec.dialect.is_some()), ("keepFinalSlash", spec.keep_final_slash.is_some())]
        {
            if is_set && !matches!(self.language(), "cel" | "casbin") {
                self.findings.error(format!("spec.{field}"), format!("only a `cel` or `casbin` rule reads `{field}`"));
            }
        }
        Some(match self.language() {
            "cel" => {
                self.refuse_other_sources("expression");
                Box::new(Cel(self.condition(Phase::Request)?))
            }
            "cedar" => {
                let source = self.only_source(spec.cedar.as_ref(), "cedar")?;
                Box::new(Cedar::compile(source, spec.on_match.is_some(), &mut self.findings)?)
            }
            "casbin" => Box::new(self.casbin(compiler.host.as_deref())?),
            "opa" => {
                let source = self.only_source(spec.opa.as_ref(), "opa")?;
                let engine = Opa::compile(source, compiler.host.clone(), &mut self.findings)?;
                self.reads.push(("spec.opa".into(), engine.reads()));
                Box::new(engine)
            }
            _ => self.custom_engine(compiler)?,
        })
    }

    fn casbin(&mut self, host: Option<&dyn Host>) -> Option<Casbin> {
        let source = self.only_source(self.spec.casbin.as_ref(), "casbin")?;
        let options = Options { boolean: false, ..self.options(Phase::Request) };
        let mut request = Vec::new();
        for (index, text) in source.request.iter().enumerate() {
            let field = format!("spec.casbin.request[{index}]");
            let expression = Expression::compile(text, options, &field, &mut self.findings);
            self.reads.extend(expression.as_ref().map(|expression| (field, expression.reads().clone())));
            request.push(expression);
        }
        Casbin::compile(source, request.into_iter().collect(), options.keep_final_slash, host, &mut self.findings)
    }

    fn custom_engine(&mut self, compiler: &RuleCompiler) -> Option<Box<dyn Engine>> {
        let language = self.language().to_owned();
        let Some(compile) = compiler.languages.get(&language) else {
            let known = BUILT_IN_LANGUAGES.into_iter().chain(compiler.languages.keys().map(String::as_str));
            self.findings
                .error("spec.conditionLanguage", format!("unknown language `{language}`"))
                .suggest(&language, known);
            return None;
        };
        let source = self.only_source(self.spec.expression.as_deref(), "expression")?;
        let engine = compile(source).map_err(|fault| self.findings.error("spec.expression", fault)).ok()?;
        self.reads.push(("spec.expression".into(), engine.reads()));
        Some(engine)
    }

    fn only_source<T>(&mut self, source: Option<T>, field: &str) -> Option<T> {
        self.refuse_other_sources(field);
        self.required(source, field)
    }

    fn required<T>(&mut self, source: Option<T>, field: &str) -> Option<T> {
        if source.is_none() {
            self.findings.error("spec", format!("a `{}` rule needs `{field}`", self.language()));
        }
        source
    }

    /// A source that is never evaluated would look like a check, but check nothing.
    fn refuse_other_sources(&mut self, used: &str) {
        let RuleBodySpec { expression, cedar, casbin, opa, .. } = self.spec;
        let given = [
            ("expression", expression.is_some()),
            ("cedar", cedar.is_some()),
            ("casbin", casbin.is_some()),
            ("opa", opa.is_some()),
        ];
        for (field, _) in given.into_iter().filter(|(field, given)| *given && *field != used) {
            let message = format!("`{field}` is not read when `conditionLanguage` is `{}`", self.language());
            self.findings.error(format!("spec.{field}"), message);
        }
    }

    fn condition(&mut self, phase: Phase) -> Option<Expression> {
        let source = self.required(self.spec.expression.as_deref(), "expression")?;
        self.expression(source, phase, "spec.expression".into())
    }

    fn options(&self, phase: Phase) -> Options {
        Options {
            strict: self.spec.condition_security_profile == Some(SecurityProfile::Strict),
            dialect: self.spec.dialect,
            keep_final_slash: self.spec.keep_final_slash == Some(true),
            ..Options::new(phase)
        }
    }

    fn expression(&mut self, source: &str, phase: Phase, field: String) -> Option<Expression> {
        let expression = Expression::compile(source, self.options(phase), &field, &mut self.findings)?;
        self.reads.push((field, expression.reads().clone()));
        Some(expression)
    }

    fn request_reads(&self) -> RequestReads {
        let any = |part: fn(&Reads) -> bool| self.reads.iter().any(|(_, reads)| part(reads));
        RequestReads {
            body: any(|reads| reads.body || reads.body_json),
            body_json: any(|reads| reads.body_json),
            tool_arguments: any(|reads| reads.tool_arguments),
        }
    }

    /// Checks every action, and returns those that filter.
    fn actions(&mut self, phase: RuleType) -> Vec<FilterAction> {
        let actions = self.spec.actions.iter().enumerate();
        actions.filter_map(|(index, action)| self.action(action, phase, &format!("spec.actions[{index}]"))).collect()
    }

    fn action(&mut self, action: &Action, phase: RuleType, at: &str) -> Option<FilterAction> {
        let name = action.action_class_name.strip_prefix(ACTION_PREFIX).unwrap_or(&action.action_class_name);
        let (known, field) =
            ([ROLE_ACTION, ROW_ACTION, COLUMN_ACTION, CEL_ROW_ACTION], format!("{at}.actionClassName"));
        if !known.contains(&name) {
            self.findings.error(field, format!("unknown action `{name}`")).suggest(name, known);
            return None;
        }
        if (name == ROLE_ACTION) != (phase == RuleType::ReqAcc) {
            let home = if name == ROLE_ACTION { "req-acc" } else { "res-fil" };
            self.findings.error(field, format!("`{name}` runs only in a `{home}` rule"));
            return None;
        }
        let row_expression = action.action_values.as_ref().and_then(|values| values.row_expression.as_deref());
        let values_field = format!("{at}.actionValues.rowExpression");
        match (name, row_expression) {
            (CEL_ROW_ACTION, Some(source)) => {
                let expression =
                    RowExpression::compile(source, self.options(Phase::Row), &values_field, &mut self.findings)?;
                self.reads.push((values_field, expression.reads().clone()));
                return Some(FilterAction::CelRows(Box::new(expression)));
            }
            (ROW_ACTION, None) => return Some(FilterAction::Rows),
            (COLUMN_ACTION, None) => return Some(FilterAction::Columns),
            (CEL_ROW_ACTION, None) => self.findings.error(at, format!("`{name}` needs `actionValues.rowExpression`")),
            (_, Some(_)) => self.findings.error(values_field, format!("only `{CEL_ROW_ACTION}` reads `rowExpression`")),
            (_, None) => return None,
        };
        None
    }

    fn error_status(&mut self) -> StatusCode {
        match self.spec.error_status {
            Some(500) => return StatusCode::INTERNAL_SERVER_ERROR,
            None | Some(403) => {}
            Some(other) => {
                self.findings.error("spec.errorStatus", format!("`errorStatus` is 403 or 500, not {other}"));
            }
        }
        StatusCode::FORBIDDEN
    }

    fn guard(&mut self, on_match: &OnMatch) -> Guard {
        let Some(deny) = &on_match.deny else {
            if on_match.set_context.is_empty() {
                self.findings
                    .warning("spec.onMatch", "the guard has no `deny` and no `setContext`, so it does nothing");
            }
            return Guard::SetContext(on_match.set_context.clone());
        };
        if deny.code.is_empty() {
            self.findings.error("spec.onMatch.deny.code", "the code must not be empty");
        }
        Guard::Deny {
            status: deny
                .status
                .and_then(values::status_code)
                .filter(StatusCode::is_client_error)
                .unwrap_or(StatusCode::FORBIDDEN),
            code: deny.code.clone(),
            message: deny.message.as_ref().unwrap_or(&deny.code).clone(),
        }
    }
}
