//! A condition as logic over terms, for reasoning about it without a request.

use std::rc::Rc;

use cel::{
    IdedExpr,
    common::ast::{Expr, SourceInfo, operators as op},
};
use sluicegate_crds::Kind;

use super::{
    Expression, Options, Phase,
    input::{Input, Root},
    lower::lower,
    parse,
    print::{self, Order, print},
    tree,
};
use crate::base::finding::Findings;

/// The variable that lists the caller's roles.
pub(crate) const ROLES: &str = "identity.roles";
/// The operators by which an expression can only tell whether two strings are the same.
const COMPARING: [&str; 13] = [
    op::LOGICAL_AND,
    op::LOGICAL_OR,
    op::LOGICAL_NOT,
    op::CONDITIONAL,
    op::EQUALS,
    op::NOT_EQUALS,
    op::IN,
    op::INDEX,
    op::NOT_STRICTLY_FALSE,
    op::GREATER,
    op::GREATER_EQUALS,
    op::LESS,
    op::LESS_EQUALS,
];

/// The logic of a condition.
#[derive(Debug)]
pub(crate) enum Outline {
    All(Vec<Self>),
    Any(Vec<Self>),
    Not(Box<Self>),
    /// `test ? then : otherwise`
    Choice(Box<[Self; 3]>),
    Term(Rc<OutlineTerm>),
}

/// A part of a condition that is not made of smaller conditions.
#[derive(Debug)]
pub(crate) struct OutlineTerm {
    pub(crate) text: String,
    /// The text of the condition that is true just when this one is false.
    pub(crate) opposite: String,
    /// The same for terms that differ only in format, or in the order of what may stand in any.
    pub(crate) key: String,
    /// `None` if it needs more than plain CEL's variables.
    pub(crate) expression: Option<Expression>,
    /// Each variable that it reads, with the one member that is enough. A key of `permission` is a member of that.
    pub(crate) reads: Vec<(String, Option<String>)>,
    /// Its strings, if it does nothing with any string but compare it for equality.
    pub(crate) compared: Option<Vec<String>>,
    /// The result that it has for several roles just when it has it for one of them alone.
    pub(crate) settled_by_one_role: Option<bool>,
    /// The two sides of an `==`.
    pub(crate) sides: Vec<Rc<Self>>,
}

impl Outline {
    /// `None` if `source` does not parse.
    pub(crate) fn of(source: &str, phase: Phase) -> Option<Self> {
        parse::with_stack_for(source, || {
            let (tree, places) = parse::parse(source, "", &mut Findings::new(Kind::RuleBody, ""))?;
            Some(Outliner { places: &places, phase }.outline(&tree))
        })
    }
}

struct Outliner<'s> {
    places: &'s SourceInfo,
    phase: Phase,
}

impl Outliner<'_> {
    fn outline(&self, tree: &IdedExpr) -> Outline {
        let operands = |name| tree::operands(tree, name).into_iter().map(|it| self.outline(it)).collect();
        match operation(tree) {
            (op::LOGICAL_AND, _) => Outline::All(operands(op::LOGICAL_AND)),
            (op::LOGICAL_OR, _) => Outline::Any(operands(op::LOGICAL_OR)),
            (op::LOGICAL_NOT, [operand]) => Outline::Not(self.outline(operand).into()),
            (op::CONDITIONAL, [test, then, otherwise]) => {
                Outline::Choice([test, then, otherwise].map(|it| self.outline(it)).into())
            }
            (op::EQUALS, sides) => {
                let sides = sides.iter().map(|side| self.term(side).into()).collect();
                Outline::Term(OutlineTerm { sides, ..self.term(tree) }.into())
            }
            _ => Outline::Term(self.term(tree).into()),
        }
    }

    fn term(&self, tree: &IdedExpr) -> OutlineTerm {
        let options = Options { boolean: false, ..Options::new(self.phase) };
        let expression = lower(tree.clone(), self.places, options, "", &mut Findings::new(Kind::RuleBody, ""));
        let inputs = expression.iter().flat_map(|expression| &expression.inputs);
        let reads = inputs.filter_map(|input| {
            let Input::Path(path) = input else { return None };
            let member = path.first_key().map(str::to_owned);
            Some(match &path.root {
                Root::Variable(variable) => (variable.name.into(), member),
                Root::Group(name) => (name.clone(), member),
                Root::Permission(name) => ("permission".into(), Some(name.clone())),
                Root::Row => ("row".into(), member),
            })
        });
        let mut strings = Vec::new();
        let opposite = match operation(tree) {
            (op::EQUALS, sides) => tree::call(op::NOT_EQUALS, sides.to_vec()),
            (op::NOT_EQUALS, sides) => tree::call(op::EQUALS, sides.to_vec()),
            _ => tree::call(op::LOGICAL_NOT, vec![tree.clone()]),
        };
        OutlineTerm {
            text: print(tree, Order::AsWritten),
            opposite: print(&opposite, Order::AsWritten),
            key: print(tree, Order::Sorted),
            reads: reads.collect(),
            compared: only_compares(tree, &mut strings).then_some(strings),
            settled_by_one_role: settled_by_one_role(tree),
            sides: Vec::new(),
            expression,
        }
    }
}

fn operation(tree: &IdedExpr) -> (&str, &[IdedExpr]) {
    match &tree.expr {
        Expr::Call(call) if call.target.is_none() => (&call.func_name, &call.args),
        _ => ("", &[]),
    }
}

fn is_roles(tree: &IdedExpr) -> bool {
    tree::dotted_name(tree).is_some_and(|name| name == ROLES)
}

/// Also gathers the strings. The size of a list may be taken, and compared with a number.
fn only_compares(tree: &IdedExpr, strings: &mut Vec<String>) -> bool {
    strings.extend(tree::string_literal(tree).map(str::to_owned));
    let is_list = |tree: &IdedExpr| is_roles(tree) || matches!(tree.expr, Expr::List(_) | Expr::Comprehension(_));
    let is_number = |tree: &IdedExpr| matches!(tree.expr, Expr::Literal(_)) && tree::string_literal(tree).is_none();
    let compares = match &tree.expr {
        Expr::Call(call) => match &*call.func_name {
            "size" => tree::children(tree).into_iter().all(is_list),
            op::ADD => call.args.iter().any(|arg| is_list(arg) || is_number(arg)),
            op::GREATER | op::GREATER_EQUALS | op::LESS | op::LESS_EQUALS => call.args.iter().any(is_number),
            name => COMPARING.contains(&name),
        },
        _ => true,
    };
    compares && tree::children(tree).into_iter().all(|child| only_compares(child, strings))
}

fn mentions_roles(tree: &IdedExpr) -> bool {
    matches!(&tree.expr, Expr::Ident(name) if name.ends_with("identity"))
        || tree::children(tree).into_iter().any(mentions_roles)
}

fn settled_by_one_role(tree: &IdedExpr) -> Option<bool> {
    match (&tree.expr, operation(tree)) {
        (_, (op::IN, [role, roles])) => (is_roles(roles) && !mentions_roles(role)).then_some(true),
        (Expr::Comprehension(it), _) => match print::as_macro(it)? {
            (name @ (op::EXISTS | op::ALL), test) if is_roles(&it.iter_range) && !mentions_roles(test) => {
                Some(name == op::EXISTS)
            }
            (op::EXISTS, test) if !mentions_roles(&it.iter_range) => settled_by_one_role(test).filter(|&result| result),
            _ => None,
        },
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn term(source: &str) -> Rc<OutlineTerm> {
        match Outline::of(source, Phase::Row) {
            Some(Outline::Term(term)) => term,
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn a_term_is_written_as_an_author_would() {
        for text in [
            "row.a.b == request.claims['x-y']",
            "(row.a + 1) * 2 > row.b - (row.c - 1.0)",
            "row.tags.exists(t, t.startsWith('it\\'s') || !(t in ['a', 'b']))",
            "size(row.xs.filter(x, has(x.a)).map(x, x.a)) == 2u",
            "row.?a.orValue({'k': null}) != (row.b ? b'\\x00' : -row.c)",
        ] {
            assert_eq!(term(text).text, text);
        }
    }

    #[test]
    fn only_terms_that_mean_the_same_share_a_key() {
        for (one, other, same) in [
            ("row.a==\"x\"", "('x')  ==\n row.a // why", true),
            ("row.a in ['x', 'y']", "row.a in ['y', 'x']", true),
            ("row.a == ['x', 'y']", "row.a == ['y', 'x']", false),
            ("row.a < row.b", "row.b < row.a", false),
            ("row.a - (row.b - 1) > 0", "row.a - row.b - 1 > 0", false),
            ("row.a == 1", "row.a == '1'", false),
            ("row.a in ['x\\', \\'y']", "row.a in ['x', 'y']", false),
            ("row.a.map(x, x > 0, 1) == []", "row.a.filter(x, x > 0) == []", false),
            ("row.a.exists_one(x, x > 0)", "row.a.exists(x, x > 0)", false),
        ] {
            assert_eq!(term(one).key == term(other).key, same, "{one} and {other}");
        }
    }
}
