//! A formula in words.

use super::{ALWAYS, Formula, Logic, NEVER, Node, Topic, Variable};

/// A shared subformula is written out at each use, so the text can be far longer than the policy.
const MAX_BYTES: usize = 4000;

impl Logic<'_> {
    /// The condition that `formula` stands for.
    pub(in crate::review) fn describe(&mut self, formula: Formula) -> String {
        let without_pins = self.assign(formula, &|_, _, condition| (condition?.topic == Topic::Pin).then_some(true));
        let shown = self.simplify(if without_pins <= ALWAYS { formula } else { without_pins });
        let mut text = String::new();
        self.write(shown, false, &mut text);
        if text.len() > MAX_BYTES {
            text.truncate(text.floor_char_boundary(MAX_BYTES));
            text.push('…');
        }
        text
    }

    /// Whether each condition of `formula` is about data, or is also one of `other`.
    pub(in crate::review) fn asks_no_more_than(&self, formula: Formula, other: Formula) -> bool {
        let known = self.variables_of(other);
        let is_of_request = |id: &usize| {
            self.variables[*id].1.as_ref().is_some_and(|it| matches!(it.topic, Topic::Request | Topic::Roles))
        };
        self.variables_of(formula).into_iter().filter(is_of_request).all(|id| known.binary_search(&id).is_ok())
    }

    /// Drops each operand that the others make needless, as the second of `a || (a && b)`.
    fn simplify(&mut self, formula: Formula) -> Formula {
        let (mut operands, needs_all) = match self.node(formula) {
            Node::All(operands) if operands.len() <= 16 => (operands.to_vec(), true),
            Node::Any(operands) if operands.len() <= 16 => (operands.to_vec(), false),
            _ => return formula,
        };
        for index in (0..operands.len()).rev() {
            let operand = operands.remove(index);
            let others = self.join(operands.clone(), needs_all);
            let adds = if needs_all { self.unless(others, operand) } else { self.unless(operand, others) };
            if self.is_possible(adds) {
                operands.insert(index, operand);
            }
        }
        let operands: Vec<_> = operands.into_iter().map(|operand| self.simplify(operand)).collect();
        self.join(operands, needs_all)
    }

    fn write(&self, formula: Formula, is_operand: bool, text: &mut String) {
        let (operands, operator) = match self.node(formula) {
            _ if text.len() > MAX_BYTES => return,
            _ if formula <= ALWAYS => return text.push_str(if formula == NEVER { "false" } else { "true" }),
            Node::Is(variable, value) => return self.write_variable(*variable, *value, text),
            Node::All(operands) => (operands, " && "),
            Node::Any(operands) => (operands, " || "),
        };
        text.extend(is_operand.then_some('('));
        for (index, operand) in operands.iter().enumerate() {
            text.extend((index > 0).then_some(operator));
            self.write(*operand, true, text);
        }
        text.extend(is_operand.then_some(')'));
    }

    fn write_variable(&self, id: usize, value: bool, text: &mut String) {
        let held = match &self.variables[id] {
            (_, Some(condition)) => return text.push_str(if value { &condition.text } else { &condition.opposite }),
            (Variable::Role(name), _) => format!("the role {name}"),
            (Variable::Group(name), _) => format!("the group {name}"),
            (Variable::HasRoleOrGroup, _) => "a role or group".into(),
            (Variable::HasConsumer, _) => "a sub".into(),
            (Variable::Authenticated | Variable::Condition(_), _) => "credentials".into(),
        };
        *text += &format!("the caller {} {held}", if value { "has" } else { "lacks" });
    }
}
