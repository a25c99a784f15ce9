//! Runs a matcher over a policy's lines, within a budget.

use std::rc::Rc;

use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::{
    Policy,
    error::MatcherError,
    functions::{self, Function},
    model::Effect,
    pattern::{Dialect, Pattern},
    syntax::{self, Expr, Operator, Origin},
    value::Value,
};

/// About 50 ms of work: enough for a few hundred thousand lines.
const MAX_STEPS: usize = 4_000_000;
/// What it costs to compile a pattern that depends on the request.
const STEPS_TO_COMPILE: usize = 100_000;
/// Joining strings allocates, so it costs more than reading them.
const STEPS_TO_JOIN: usize = 8;
const MAX_EVAL_DEPTH: usize = 4;

/// Whether `policy` allows the request that has these values.
pub(super) fn enforce<'a>(policy: &'a Policy, request: &'a [Value<'a>]) -> Result<bool, MatcherError> {
    let (model, mut evaluator) = (&policy.model, Evaluator::new(policy, request));
    if policy.lines.is_empty() || !policy.is_consulted {
        if policy.lines.is_empty() && model.matcher.walk().any(|part| matches!(part, Expr::Call(Function::Eval, _))) {
            return Ok(false);
        }
        // Go's Casbin runs the matcher once with empty values, and that can never amount to a `deny`.
        return Ok(evaluator.value(&model.matcher)?.boolean()? || model.effect == Effect::DenyOverride);
    }
    let mut allowed = model.effect == Effect::DenyOverride;
    for line in &policy.lines {
        let matched = match evaluator.on_line(&line.values, &model.matcher) {
            Ok(Value::Number(number)) => Ok(number != 0.0),
            other => other.and_then(|value| value.boolean()),
        };
        if !matched.map_err(|cause| MatcherError::OnEntry { number: line.number, cause: Box::new(cause) })? {
            continue;
        }
        match (model.effect, line.allows) {
            (Effect::AllowAndDeny, Some(true)) => allowed = true,
            (_, None) | (Effect::AllowOverride, Some(false)) | (Effect::DenyOverride, Some(true)) => {}
            (_, Some(verdict)) => return Ok(verdict),
        }
    }
    Ok(allowed)
}

pub(super) struct Evaluator<'a> {
    policy: &'a Policy,
    request: &'a [Value<'a>],
    line: &'a [String],
    steps_left: usize,
    eval_depth: usize,
    /// The last answer of each role definition. From line to line a matcher mostly asks about the same member.
    memberships: HashMap<usize, Membership<'a>>,
    late_patterns: HashMap<(Dialect, String), Rc<Pattern>>,
}

struct Membership<'a> {
    member: String,
    domain: String,
    roles: HashSet<&'a str>,
}

impl<'a> Evaluator<'a> {
    pub(super) fn new(policy: &'a Policy, request: &'a [Value<'a>]) -> Self {
        let (memberships, late_patterns) = Default::default();
        Self { policy, request, line: &[], steps_left: MAX_STEPS, eval_depth: 0, memberships, late_patterns }
    }

    pub(super) fn on_line(&mut self, line: &'a [String], expression: &'a Expr) -> Result<Value<'a>, MatcherError> {
        self.line = line;
        self.value(expression)
    }

    fn spend(&mut self, steps: usize) -> Result<(), MatcherError> {
        self.steps_left = self.steps_left.checked_sub(steps).ok_or(MatcherError::OutOfSteps)?;
        Ok(())
    }

    fn value(&mut self, expression: &'a Expr) -> Result<Value<'a>, MatcherError> {
        self.spend(1)?;
        match expression {
            Expr::Bool(flag) => Ok(Value::Bool(*flag)),
            Expr::Number(number) => Ok(Value::Number(*number)),
            Expr::Text(text) => Ok(text.as_str().into()),
            Expr::Policy(field) => Ok(self.line.get(*field).map_or("", String::as_str).into()),
            Expr::Request(field, members) => self.request_value(*field, members),
            Expr::List(items) => self.list(items),
            Expr::Prefix(prefix, operand) => self.value(operand)?.prefixed(*prefix),
            Expr::Call(function, arguments) => self.call(*function, arguments),
            Expr::Chain(first, rest) => {
                let mut left = self.value(first)?;
                for (operator, right) in rest {
                    left = self.apply(left, *operator, right)?;
                }
                Ok(left)
            }
        }
    }

    fn request_value(&mut self, field: usize, members: &[String]) -> Result<Value<'a>, MatcherError> {
        let mut value = self.request.get(field).ok_or(MatcherError::NoField)?.clone();
        for key in members {
            self.spend(value.lookup_cost())?;
            value = functions::member(&value, key)?;
        }
        Ok(value)
    }

    /// govaluate's comma appends to a list on its left, so `(r.sub.teams, 'x')` is one flat list.
    fn list(&mut self, items: &'a [Expr]) -> Result<Value<'a>, MatcherError> {
        let values = self.values(items)?;
        Ok(Value::List(values.iter().take(1).flat_map(Value::elements).chain(values.iter().skip(1).cloned()).collect()))
    }

    /// Evaluates `expressions`, and pays for reading the results.
    fn values(&mut self, expressions: &'a [Expr]) -> Result<SmallVec<[Value<'a>; 3]>, MatcherError> {
        let mut values = SmallVec::new();
        for expression in expressions {
            let value = self.value(expression)?;
            self.spend(value.weight())?;
            values.push(value);
        }
        Ok(values)
    }

    fn apply(&mut self, left: Value<'a>, operator: Operator, right: &'a Expr) -> Result<Value<'a>, MatcherError> {
        self.spend(1)?;
        match operator {
            Operator::Then => {
                if left.boolean()? {
                    self.value(right)
                } else {
                    Ok(Value::Nil)
                }
            }
            Operator::Otherwise => {
                if matches!(left, Value::Nil) {
                    self.value(right)
                } else {
                    Ok(left)
                }
            }
            Operator::Or => Ok(Value::Bool(left.boolean()? || self.value(right)?.boolean()?)),
            Operator::And => Ok(Value::Bool(left.boolean()? && self.value(right)?.boolean()?)),
            _ => self.value(right).and_then(|right| self.combine(&left, operator, &right)),
        }
    }

    fn combine(&mut self, left: &Value<'a>, operator: Operator, right: &Value<'a>) -> Result<Value<'a>, MatcherError> {
        self.spend((left.weight() + right.weight()) * if operator == Operator::Add { STEPS_TO_JOIN } else { 1 })?;
        if matches!(operator, Operator::Matches | Operator::NotMatches) {
            return Ok(Value::Bool(self.matches(Dialect::Regex, left, right)? == (operator == Operator::Matches)));
        }
        left.combine(operator, right).ok_or_else(|| MatcherError::WrongOperands {
            operator,
            left: left.kind(),
            right: right.kind(),
        })
    }

    /// The parser has checked the number of `arguments`.
    fn call(&mut self, function: Function, arguments: &'a [Expr]) -> Result<Value<'a>, MatcherError> {
        let arguments = self.values(arguments)?;
        match function {
            Function::Eval => self.eval(arguments[0].text()?),
            Function::Role(definition) => self.has_role(definition, &arguments).map(Value::Bool),
            Function::Match(dialect) => self.matches(dialect, &arguments[0], &arguments[1]).map(Value::Bool),
            Function::Capture(dialect) => {
                let variable = arguments[2].text()?;
                self.with_pattern(dialect, &arguments[0], &arguments[1], |pattern, key| {
                    Value::Text(pattern.capture(key, variable).to_owned().into())
                })
            }
            Function::Plain(function) => {
                if function.takes_map() {
                    self.spend(arguments[0].lookup_cost())?;
                }
                function.call(&arguments)
            }
        }
    }

    fn eval(&mut self, rule: &str) -> Result<Value<'a>, MatcherError> {
        if self.eval_depth == MAX_EVAL_DEPTH {
            return Err(MatcherError::EvalTooDeep(MAX_EVAL_DEPTH));
        }
        self.eval_depth += 1;
        let value = match self.policy.rules.get(rule) {
            Some(expression) => self.value(expression),
            None => self.eval_late(rule),
        };
        self.eval_depth -= 1;
        value
    }

    /// Runs a rule that depends on the request. It lives only this long, so its result must not borrow from it.
    fn eval_late(&mut self, rule: &str) -> Result<Value<'a>, MatcherError> {
        self.spend(64 + 16 * rule.len())?;
        // The parser's message would quote the request, which must stay out of the log.
        let expression =
            syntax::parse(rule, &self.policy.model.names, Origin::Rule).map_err(|_| MatcherError::InvalidRule)?;
        let mut inner = Evaluator {
            steps_left: self.steps_left,
            eval_depth: self.eval_depth,
            ..Evaluator::new(self.policy, self.request)
        };
        let value = match inner.on_line(self.line, &expression)? {
            Value::Bool(flag) => Value::Bool(flag),
            Value::Number(number) => Value::Number(number),
            other => Value::Text(other.text()?.to_owned().into()),
        };
        self.steps_left = inner.steps_left;
        Ok(value)
    }

    fn has_role(&mut self, definition: usize, arguments: &[Value]) -> Result<bool, MatcherError> {
        let (policy, member, role) = (self.policy, arguments[0].text()?, arguments[1].text()?);
        let has_domains = policy.model.names.roles[definition].1 > 2;
        let domain = arguments.get(2).map(Value::text).transpose()?.filter(|_| has_domains).unwrap_or_default();
        if member == role {
            return Ok(true);
        }
        if let Some(last) =
            self.memberships.get(&definition).filter(|last| last.member == member && last.domain == domain)
        {
            return Ok(last.roles.contains(role));
        }
        let (roles, steps) =
            policy.roles[definition].held_by(member, domain, has_domains && policy.model.domains_are_patterns);
        self.spend(16 + steps)?;
        let holds = roles.contains(role);
        self.memberships.insert(definition, Membership { member: member.into(), domain: domain.into(), roles });
        Ok(holds)
    }

    fn matches(&mut self, dialect: Dialect, key: &Value, pattern: &Value) -> Result<bool, MatcherError> {
        self.with_pattern(dialect, key, pattern, |pattern, key| pattern.matches(dialect, key))?
    }

    fn with_pattern<T>(
        &mut self,
        dialect: Dialect,
        key: &Value,
        text: &Value,
        run: impl FnOnce(&Pattern, &str) -> T,
    ) -> Result<T, MatcherError> {
        let (key, text) = (key.text()?, text.text()?);
        let late;
        let pattern = match self.policy.pattern(dialect, text) {
            Some(pattern) => pattern,
            None => {
                late = self.compile_late(dialect, text)?;
                &late
            }
        };
        self.spend(pattern.cost(key))?;
        Ok(run(pattern, key))
    }

    fn compile_late(&mut self, dialect: Dialect, text: &str) -> Result<Rc<Pattern>, MatcherError> {
        let key = (dialect, text.to_owned());
        if let Some(pattern) = self.late_patterns.get(&key) {
            return Ok(pattern.clone());
        }
        self.spend(256 * text.len())?;
        let pattern = Rc::new(Pattern::compile(dialect, text).map_err(|_| MatcherError::InvalidPattern)?);
        if matches!(*pattern, Pattern::Regex { .. }) {
            self.spend(STEPS_TO_COMPILE)?;
        }
        self.late_patterns.insert(key, pattern.clone());
        Ok(pattern)
    }
}
