//! Compiles, when a policy loads, every rule and pattern that does not depend on the request.

use foldhash::{HashMap, HashSet};

use super::{
    Policy,
    evaluate::Evaluator,
    functions::Function,
    pattern::{Dialect, Pattern, PatternError},
    policy::{Line, PolicyFault},
    syntax::{self, Expr, Operator, Origin, SyntaxFault},
};

/// What a string is taken for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Use {
    Rule,
    Pattern(Dialect),
}

/// Why a value on a line of the policy is not what the matcher takes it for.
#[derive(Debug, thiserror::Error)]
enum LineError {
    #[error(transparent)]
    Pattern(#[from] PatternError),
    #[error("in the rule for `eval`: {}", .0.message)]
    Rule(SyntaxFault),
}

#[derive(Default)]
struct Compiled {
    rules: HashMap<String, Expr>,
    patterns: HashMap<Dialect, HashMap<String, Pattern>>,
}

pub(super) fn run(policy: &mut Policy) -> Result<(), PolicyFault> {
    let mut compiled = Compiled::default();
    let matcher = &policy.model.matcher;
    let sites = sites(matcher);
    // With `p.obj == '*' || regexMatch(r.obj, p.obj)`, a value need not be a pattern. If it is none, and is taken for
    // one after all, that request fails.
    let is_certain = |argument: &Expr| {
        let mut fields = argument.walk().filter(|part| matches!(part, Expr::Policy(_)));
        let count = |within: &Expr, field| within.walk().filter(|part| *part == field).count();
        fields.all(|field| count(matcher, field) == count(argument, field))
    };
    let sites: Vec<_> =
        sites.into_iter().map(|(taken_for, argument)| (taken_for, argument, is_certain(argument))).collect();
    for line in &policy.lines {
        for &(taken_for, argument, is_certain) in &sites {
            match compiled.add(policy, line, taken_for, argument) {
                Err(error) if is_certain => return Err((line.at.clone(), error.to_string())),
                _ => {}
            }
        }
    }
    (policy.rules, policy.patterns) = (compiled.rules, compiled.patterns);
    Ok(())
}

impl Compiled {
    /// Compiles what `argument` is on `line`, and in turn the rules and patterns within that.
    fn add(&mut self, policy: &Policy, line: &Line, taken_for: Use, argument: &Expr) -> Result<(), LineError> {
        let text_of = |(taken_for, argument): (Use, &Expr)| {
            let mut evaluator = Evaluator::new(policy, &[]);
            Some((taken_for, evaluator.on_line(&line.values, argument).ok()?.text().ok()?.to_owned()))
        };
        let mut pending = Vec::from_iter(text_of((taken_for, argument)));
        let mut seen = HashSet::default();
        // A rule can keep building new rules. Any beyond this many are compiled during a request, within its budget.
        while seen.len() < 256
            && let Some((taken_for, text)) = pending.pop()
        {
            if !seen.insert((taken_for, text.clone())) {
                continue;
            }
            match taken_for {
                Use::Pattern(dialect) => {
                    let patterns = self.patterns.entry(dialect).or_default();
                    if !patterns.contains_key(&text) {
                        patterns.insert(text.clone(), Pattern::compile(dialect, &text)?);
                    }
                }
                Use::Rule => {
                    if !self.rules.contains_key(&text) {
                        let rule = syntax::parse(&text, &policy.model.names, Origin::Rule);
                        self.rules.insert(text.clone(), rule.map_err(LineError::Rule)?);
                    }
                    pending.extend(sites(&self.rules[&text]).into_iter().filter_map(text_of));
                }
            }
        }
        Ok(())
    }
}

/// The arguments in `expression` that are taken for rules or patterns, and are known once the line is.
fn sites(expression: &Expr) -> Vec<(Use, &Expr)> {
    let mut sites = Vec::new();
    for part in expression.walk() {
        match part {
            Expr::Call(Function::Eval, arguments) => sites.push((Use::Rule, &arguments[0])),
            Expr::Call(function, arguments) => {
                sites.extend(function.dialect().map(|dialect| (Use::Pattern(dialect), &arguments[1])))
            }
            Expr::Chain(_, rest) => sites.extend(
                (rest.iter().filter(|(operator, _)| matches!(operator, Operator::Matches | Operator::NotMatches)))
                    .map(|(_, operand)| (Use::Pattern(Dialect::Regex), operand)),
            ),
            _ => {}
        }
    }
    sites.retain(|(_, argument)| argument.walk().all(|part| !matches!(part, Expr::Request(..) | Expr::Call(..))));
    sites
}
