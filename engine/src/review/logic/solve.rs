//! Whether a formula can be true.

use foldhash::{HashMap, HashSet};

use super::{ALWAYS, Caller, Condition, Formula, Logic, NEVER, Node, Variable, VariableId};

/// How many formulas one question may make or visit. Policies that people write take hundreds.
const MAX_STEPS: usize = 500_000;
const LONG_LIST: usize = 16;
const STACK_RESERVE: usize = 256 << 10;
const STACK_GROWTH: usize = 4 << 20;

/// The search was given up.
pub(super) struct TooHard;

/// Says what some variables are.
type Values<'v> = &'v dyn Fn(VariableId, &Variable, Option<&Condition>) -> Option<bool>;

impl Logic<'_> {
    /// Whether nothing proves `formula` false.
    pub(in crate::review) fn is_possible(&mut self, formula: Formula) -> bool {
        if let Some(known) = self.possible.get(&formula) {
            return *known;
        }
        let possible = !matches!(self.solve(formula), Ok(None));
        self.possible.insert(formula, possible);
        possible
    }

    /// Leaves out of a conjunction each long list that the rest implies.
    ///
    /// A policy's ACL may allow every role, and each later question would otherwise go through them all.
    pub(in crate::review) fn without_needless_lists(&mut self, formula: Formula) -> Formula {
        let Node::All(operands) = self.node(formula) else { return formula };
        let is_long = |operand: &Formula| matches!(self.node(*operand), Node::Any(list) if list.len() > LONG_LIST);
        let (long, short): (Vec<_>, Vec<_>) = operands.iter().copied().partition(is_long);
        let mut kept = self.all(short);
        for list in long {
            let adds = self.unless(kept, list);
            if self.is_possible(adds) {
                kept = self.all([kept, list]);
            }
        }
        kept
    }

    /// What is left of `formula` once it is known who calls.
    pub(in crate::review) fn for_caller(&mut self, formula: Formula, caller: &Caller) -> Formula {
        if formula <= ALWAYS || !caller.is_known() {
            return formula;
        }
        if let Some(done) = self.by_caller.get(caller).and_then(|done| done.get(&formula)) {
            return *done;
        }
        let (key, mut done) = self.by_caller.remove_entry(caller).unwrap_or_else(|| (caller.clone(), <_>::default()));
        let values: Values =
            &|_, variable, condition| caller.value(variable).or_else(|| condition?.settle.as_ref()?(caller));
        let rest = self.assign_within(formula, values, &mut done);
        self.by_caller.insert(key, done);
        rest
    }

    pub(super) fn assign(&mut self, formula: Formula, values: Values) -> Formula {
        self.assign_within(formula, values, &mut HashMap::default())
    }

    /// The variables that are true in one case where `formula` is. Those left out may be false.
    pub(super) fn solve(&mut self, formula: Formula) -> Result<Option<Vec<VariableId>>, TooHard> {
        self.search(formula, &mut { MAX_STEPS })
    }

    /// The variables of a formula, each once.
    pub(super) fn variables_of(&self, formula: Formula) -> Vec<VariableId> {
        let (mut waiting, mut seen, mut found) = (vec![formula], HashSet::default(), Vec::new());
        while let Some(formula) = waiting.pop() {
            match self.node(formula) {
                Node::Is(variable, _) => found.push(*variable),
                Node::All(operands) | Node::Any(operands) => {
                    waiting.extend(operands.iter().filter(|it| seen.insert(**it)))
                }
            }
        }
        found.sort_unstable();
        found.dedup();
        found
    }

    fn assign_within(&mut self, formula: Formula, values: Values, done: &mut HashMap<Formula, Formula>) -> Formula {
        if let Some(known) = done.get(&formula) {
            return *known;
        }
        let rest = match self.node(formula).clone() {
            Node::Is(id, wanted) => {
                let (variable, condition) = &self.variables[id];
                values(id, variable, condition.as_ref()).map_or(formula, |value| (value == wanted).into())
            }
            ref node @ (Node::All(ref operands) | Node::Any(ref operands)) => {
                let needs_all = matches!(node, Node::All(_));
                let mut rests = Vec::with_capacity(operands.len());
                for operand in operands.iter() {
                    if *rests.push_mut(self.assign_within(*operand, values, done)) == (!needs_all).into() {
                        break;
                    }
                }
                if rests[..] == operands[..] { formula } else { self.join(rests, needs_all) }
            }
        };
        done.insert(formula, rest);
        rest
    }

    fn search(&mut self, formula: Formula, steps: &mut usize) -> Result<Option<Vec<VariableId>>, TooHard> {
        if formula == NEVER || self.possible.get(&formula) == Some(&false) {
            return Ok(None);
        }
        let operands = match self.node(formula).clone() {
            Node::Is(variable, value) => return Ok(Some(Vec::from_iter(value.then_some(variable)))),
            Node::Any(operands) => {
                return operands.iter().find_map(|it| self.search(*it, steps).transpose()).transpose();
            }
            Node::All(operands) if operands.is_empty() => return Ok(Some(Vec::new())),
            Node::All(operands) => operands,
        };
        for choice in self.choices(&operands) {
            let mut done = HashMap::default();
            let rest = self.assign_within(formula, &|id, _, _| choice.get(&id).copied(), &mut done);
            *steps = steps.checked_sub(done.len()).ok_or(TooHard)?;
            if let Some(mut found) = stacker::maybe_grow(STACK_RESERVE, STACK_GROWTH, || self.search(rest, steps))? {
                found.extend(choice.into_iter().filter(|(_, value)| *value).map(|(variable, _)| variable));
                return Ok(Some(found));
            }
        }
        self.possible.insert(formula, false);
        Ok(None)
    }

    /// The assignments to try for a conjunction. If it forces some values, only those. Otherwise both values of one
    /// variable from its shortest operand.
    fn choices(&self, operands: &[Formula]) -> Vec<HashMap<VariableId, bool>> {
        let as_value = |formula: &Formula| match self.node(*formula) {
            Node::Is(variable, value) => Some((*variable, *value)),
            Node::All(_) | Node::Any(_) => None,
        };
        let forced: HashMap<_, _> = operands.iter().filter_map(as_value).collect();
        if !forced.is_empty() {
            return vec![forced];
        }
        let parts = |formula: &Formula| match self.node(*formula) {
            Node::All(parts) | Node::Any(parts) => &parts[..],
            Node::Is(..) => &[],
        };
        let mut at = operands.iter().min_by_key(|operand| parts(operand).len()).unwrap_or(&NEVER);
        while let Some(first) = parts(at).first() {
            at = first;
        }
        let both_ways = as_value(at).into_iter().flat_map(|(variable, value)| [(variable, value), (variable, !value)]);
        both_ways.map(|choice| [choice].into_iter().collect()).collect()
    }
}
