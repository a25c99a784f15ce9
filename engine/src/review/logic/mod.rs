//! Formulas over what a caller holds and over conditions that cannot be decided.
//!
//! Equal formulas are one value, so a policy's unchanged parts compare in one step. Conditions are taken to be
//! independent of each other. That can only make more seem possible than is, so what is proved here is true.

mod caller;
mod callers;
mod solve;
mod wording;

use std::{collections::BTreeSet, rc::Rc};

use foldhash::HashMap;

pub use self::caller::Caller;

/// A formula of one [`Logic`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Formula(u32);

pub(super) const NEVER: Formula = Formula(0);
pub(super) const ALWAYS: Formula = Formula(1);

impl From<bool> for Formula {
    fn from(holds: bool) -> Self {
        if holds { ALWAYS } else { NEVER }
    }
}

/// A place among the variables.
type VariableId = usize;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Node {
    /// A variable, and the value that makes this true.
    Is(VariableId, bool),
    /// With no operands these two are the constants. Otherwise there are at least two, in order.
    All(Rc<[Formula]>),
    Any(Rc<[Formula]>),
}

/// Something that a formula asks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Variable {
    /// The caller gave credentials.
    Authenticated,
    /// They name a consumer.
    HasConsumer,
    HasRoleOrGroup,
    Role(String),
    /// A group of this name, which only an ACL takes for the role.
    Group(String),
    /// Two conditions with the same key are true of the same requests.
    Condition(String),
}

/// Decides a condition from a caller's roles and groups, or returns `None` if those are not enough.
pub(super) type Settle<'r> = Box<dyn Fn(&Caller) -> Option<bool> + 'r>;

/// How a condition is shown, and what is known of it.
pub(super) struct Condition<'r> {
    pub(super) text: String,
    /// The text for when it does not hold.
    pub(super) opposite: String,
    pub(super) topic: Topic,
    pub(super) settle: Option<Settle<'r>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Topic {
    /// The request or the caller.
    Request,
    /// The caller's roles, in a way that no list of them says.
    Roles,
    /// A row or a field.
    Data,
    /// That a pin has a value. It is not shown, since the pin itself implies it.
    Pin,
}

impl<'r> Condition<'r> {
    pub(super) fn new(topic: Topic, text: impl Into<String>) -> Self {
        let text = text.into();
        Self { opposite: format!("not ({text})"), text, topic, settle: None }
    }

    pub(super) fn or_else(self, opposite: impl Into<String>) -> Self {
        Self { opposite: opposite.into(), ..self }
    }

    pub(super) fn settled_by(self, settle: impl Fn(&Caller) -> Option<bool> + 'r) -> Self {
        Self { settle: Some(Box::new(settle)), ..self }
    }

    /// For what a caller with no credentials cannot have.
    pub(super) fn needing_credentials(self) -> Self {
        self.settled_by(|caller| caller.is_anonymous().then_some(false))
    }
}

/// Makes formulas, and remembers what it has worked out about them.
#[derive(Default)]
pub(super) struct Logic<'r> {
    nodes: Vec<Node>,
    formulas: HashMap<Node, Formula>,
    variables: Vec<(Variable, Option<Condition<'r>>)>,
    variable_ids: HashMap<Variable, VariableId>,
    /// The roles that were named so far.
    roles: BTreeSet<String>,
    negations: HashMap<Formula, Formula>,
    possible: HashMap<Formula, bool>,
    by_caller: HashMap<Caller, HashMap<Formula, Formula>>,
    callers: HashMap<Formula, Rc<[Caller]>>,
}

impl<'r> Logic<'r> {
    pub(super) fn new() -> Self {
        let mut logic = Self::default();
        logic.add(Node::Any([].into()));
        logic.add(Node::All([].into()));
        logic
    }

    pub(super) fn role(&mut self, name: &str) -> Formula {
        if !self.roles.contains(name) {
            self.roles.insert(name.into());
        }
        self.is(Variable::Role(name.into()))
    }

    pub(super) fn any_role(&mut self, names: &[impl AsRef<str>]) -> Formula {
        let roles: Vec<_> = names.iter().map(|name| self.role(name.as_ref())).collect();
        self.any(roles)
    }

    pub(super) fn is(&mut self, variable: Variable) -> Formula {
        self.variable(variable, || None)
    }

    /// The condition with this key. `describe` is asked only the first time.
    pub(super) fn condition(&mut self, key: String, describe: impl FnOnce() -> Condition<'r>) -> Formula {
        self.variable(Variable::Condition(key), || Some(describe()))
    }

    pub(super) fn all(&mut self, operands: impl IntoIterator<Item = Formula>) -> Formula {
        self.join(operands, true)
    }

    pub(super) fn any(&mut self, operands: impl IntoIterator<Item = Formula>) -> Formula {
        self.join(operands, false)
    }

    pub(super) fn not(&mut self, formula: Formula) -> Formula {
        if let Some(known) = self.negations.get(&formula) {
            return *known;
        }
        let negation = match self.node(formula).clone() {
            Node::Is(variable, value) => self.add(Node::Is(variable, !value)),
            ref node @ (Node::All(ref operands) | Node::Any(ref operands)) => {
                let negated: Vec<_> = operands.iter().map(|operand| self.not(*operand)).collect();
                self.join(negated, matches!(node, Node::Any(_)))
            }
        };
        self.negations.extend([(formula, negation), (negation, formula)]);
        negation
    }

    /// `formula`, and not `exception`.
    pub(super) fn unless(&mut self, formula: Formula, exception: Formula) -> Formula {
        if formula == exception {
            return NEVER;
        }
        let negated = self.not(exception);
        self.all([formula, negated])
    }

    /// True unless `premise` is and `conclusion` is not.
    pub(super) fn implies(&mut self, premise: Formula, conclusion: Formula) -> Formula {
        let breach = self.unless(premise, conclusion);
        self.not(breach)
    }

    fn node(&self, formula: Formula) -> &Node {
        &self.nodes[formula.0 as usize]
    }

    fn add(&mut self, node: Node) -> Formula {
        *self.formulas.entry(node).or_insert_with_key(|node| {
            self.nodes.push(node.clone());
            Formula(self.nodes.len() as u32 - 1)
        })
    }

    fn variable(&mut self, variable: Variable, describe: impl FnOnce() -> Option<Condition<'r>>) -> Formula {
        let id = *self.variable_ids.entry(variable).or_insert_with_key(|variable| {
            self.variables.push((variable.clone(), describe()));
            self.variables.len() - 1
        });
        self.add(Node::Is(id, true))
    }

    fn join(&mut self, operands: impl IntoIterator<Item = Formula>, needs_all: bool) -> Formula {
        let decisive = Formula::from(!needs_all);
        let mut flat = Vec::new();
        for operand in operands {
            match (self.node(operand), needs_all) {
                _ if operand == decisive => return decisive,
                (Node::All(inner), true) | (Node::Any(inner), false) => flat.extend_from_slice(inner),
                _ => flat.push(operand),
            }
        }
        flat.sort_unstable();
        flat.dedup();
        let has_opposite = |operand| self.negations.get(operand).is_some_and(|it| flat.binary_search(it).is_ok());
        match flat[..] {
            [only] => only,
            _ if flat.iter().any(has_opposite) => decisive,
            _ if needs_all => self.add(Node::All(flat.into())),
            _ => self.add(Node::Any(flat.into())),
        }
    }
}
