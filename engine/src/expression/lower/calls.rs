//! Checks operators and function calls, and makes them pay.

use std::{ops::Range, panic::catch_unwind};

use cel::{
    ExecutionError, IdedExpr,
    common::{
        ast::{CallExpr, Expr, LiteralValue, operators as op},
        types::CelString,
        value::CowVal,
    },
};

use super::{Lowering, is_accumulator};
use crate::base::{format::Format, re2};
use crate::expression::{
    convert::Boxed,
    functions::{self, Cost, Family, MACROS, Shape},
    input::Input,
    metered,
    pattern::{InvalidRegex, Pattern},
    tree,
};

impl Lowering<'_> {
    pub(super) fn lower_call(&mut self, mut call: CallExpr, place: Range<usize>) -> (IdedExpr, Shape) {
        let Some(shape) = self.lower_operator(&mut call) else {
            return self.lower_function(call, place);
        };
        let is_optional = [op::OPT_INDEX, op::OPT_SELECT].contains(&&*call.func_name);
        let tree = tree::node(Expr::Call(call));
        // An optional holds a copy of what it found.
        (if is_optional { tree::call(metered::COPIED, vec![tree]) } else { tree }, shape)
    }

    fn lower_operator(&mut self, call: &mut CallExpr) -> Option<Shape> {
        let is_literal = |tree: &IdedExpr| matches!(tree.expr, Expr::Literal(_));
        Some(match (&*call.func_name, &mut call.args[..]) {
            (op::LOGICAL_AND | op::LOGICAL_OR | op::LOGICAL_NOT | op::NOT_STRICTLY_FALSE, operands) => {
                operands.iter_mut().for_each(|operand| self.lower_condition(operand));
                Shape::Bool
            }
            (op::CONDITIONAL, [condition, then, otherwise]) => {
                self.lower_condition(condition);
                let (then, otherwise) = (self.lower(then), self.lower(otherwise));
                if then == otherwise { then } else { Shape::Any }
            }
            (op::EQUALS | op::NOT_EQUALS, [left, right]) if is_literal(left) || is_literal(right) => {
                self.lower(left);
                self.lower(right);
                // The literal bounds the work, unless it is a number on the left: that copies what it differs from.
                if is_literal(left) {
                    std::mem::swap(left, right);
                }
                Shape::Bool
            }
            (op::INDEX | op::OPT_INDEX | op::OPT_SELECT, [container, key]) => {
                self.lower(container);
                if !matches!(key.expr, Expr::Literal(LiteralValue::String(_) | LiteralValue::Int(_))) {
                    self.lower_through(metered::KEY, key);
                }
                Shape::Any
            }
            // The crate appends in place only while it recognises this form.
            (op::ADD, [accumulator, addition]) if is_accumulator(accumulator) => self.lower(addition),
            (op::ADD | op::SUBSTRACT | op::MULTIPLY | op::DIVIDE | op::MODULO | op::NEGATE, operands) => {
                let shapes: Vec<_> = operands.iter_mut().map(|operand| self.lower_copied(operand)).collect();
                let unknown = if call.func_name == op::ADD { Shape::Any } else { Shape::Number };
                shapes.into_iter().find(|shape| !matches!(shape, Shape::Any | Shape::Bool)).unwrap_or(unknown)
            }
            (operator, operands) => {
                let replacement = metered::replacement(operator)?;
                operands.iter_mut().for_each(|operand| _ = self.lower(operand));
                call.func_name = replacement;
                Shape::Bool
            }
        })
    }

    fn lower_function(&mut self, mut call: CallExpr, parenthesis: Range<usize>) -> (IdedExpr, Shape) {
        let before = self.places.source.get(..parenthesis.start).unwrap_or_default();
        let place = before.rfind(&call.func_name).map_or(parenthesis, |start| start..start + call.func_name.len());
        if let Some(name) = functions::qualified_name(&call) {
            (call.func_name, call.target) = (name, None);
        }
        let family = self.family(&call, place.clone());
        let CallExpr { func_name: name, target, args } = call;
        let is_method = target.is_some();
        let mut operands: Vec<_> = target.map(|target| *target).into_iter().chain(args).collect();
        let Some(family) = family else {
            // The arguments of a misspelt macro name its own variable, which would be reported as unknown too.
            operands.iter_mut().take(is_method.into()).for_each(|target| _ = self.lower(target));
            return (IdedExpr::default(), Shape::Any);
        };
        self.findings.needs(family.since);
        if let Some(constant) = self.fold(&name, is_method, &operands) {
            return (constant, family.gives);
        }
        let tree = match family.cost {
            Cost::Regex(search) => tree::call(search, self.lower_search(&name, operands, place)),
            Cost::Priced => {
                operands.iter_mut().for_each(|operand| _ = self.lower(operand));
                operands.insert(0, tree::node(Expr::Literal(LiteralValue::String(name.into()))));
                tree::call(metered::PRICED, operands)
            }
            Cost::Each(meter) => {
                // Only as much of the target is read as the argument is long.
                let unmetered = usize::from(matches!(&*name, "startsWith" | "endsWith"));
                operands[..unmetered].iter_mut().for_each(|target| _ = self.lower(target));
                operands[unmetered..].iter_mut().for_each(|operand| _ = self.lower_through(meter, operand));
                let target = is_method.then(|| Box::new(operands.remove(0)));
                tree::node(Expr::Call(CallExpr { func_name: name, target, args: operands }))
            }
        };
        (tree, family.gives)
    }

    fn family(&mut self, call: &CallExpr, place: Range<usize>) -> Option<&'static Family> {
        let (name, is_method, given) = (&*call.func_name, call.target.is_some(), call.args.len());
        if let Some(family) = functions::named(name).find(|family| family.is_method == is_method) {
            let takes = match (*family.arity.start(), *family.arity.end()) {
                _ if family.arity.contains(&given) => return Some(family),
                (1, 1) => "1 argument".to_owned(),
                (least, most) if least == most => format!("{least} arguments"),
                (least, most) => format!("{least} or {most} arguments"),
            };
            self.error(place, format!("`{name}` takes {takes}, not {given}"));
        } else if functions::named(name).next().is_some() {
            let usage = if is_method { format!("{name}(value, ...)") } else { format!("value.{name}(...)") };
            self.error(place, format!("`{name}` is not called this way")).help(format!("write {usage}"));
        } else if let Some((_, usage)) = MACROS.iter().find(|(known, _)| *known == name) {
            self.error(place, format!("`{name}` is not called this way")).help(format!("write {usage}"));
        } else {
            self.error(place, format!("unknown function `{name}`")).suggest(name, functions::names());
        }
        None
    }

    /// Makes a constant of a literal that is parsed, such as `cidr('10.0.0.0/8')`, or reports that it is none.
    fn fold(&mut self, function: &str, is_method: bool, operands: &[IdedExpr]) -> Option<IdedExpr> {
        let (parser, what, literal) = match (function, operands) {
            ("ip", _) if is_method => return None,
            ("cidr", [literal]) | ("containsCIDR", [_, literal]) => ("cidr", "CIDR", literal),
            ("ip", [literal]) | ("containsIP", [_, literal]) => ("ip", "IP address", literal),
            ("duration" | "timestamp", [literal]) => (function, function, literal),
            _ => return None,
        };
        let text = tree::string_literal(literal)?;
        match parse_constant(parser, text) {
            Some(constant) => (parser == function).then(|| self.add_input(Input::Constant(constant))),
            None => {
                self.error(self.place(literal), format!("invalid {what} `{text}`"));
                None
            }
        }
    }

    /// The operands of a function whose second is a regex.
    fn lower_search(&mut self, name: &str, mut operands: Vec<IdedExpr>, place: Range<usize>) -> Vec<IdedExpr> {
        if self.options.strict {
            self.error(place, format!("the strict profile does not allow `{name}`"))
                .help("use startsWith, endsWith or contains, or set conditionSecurityProfile to standard");
        }
        for (index, operand) in operands.iter_mut().enumerate() {
            match tree::string_literal(operand).filter(|_| index == 1).map(|it| self.regex(it, self.place(operand))) {
                Some(Ok(pattern)) => *operand = self.add_input(Input::Constant(Box::new(pattern))),
                Some(Err(error)) => _ = self.error(self.place(operand), error.to_string()),
                None => _ = self.lower(operand),
            }
        }
        operands
    }

    fn regex(&mut self, source: &str, place: Range<usize>) -> Result<Pattern, InvalidRegex> {
        let pattern = Pattern::new(source);
        if pattern.is_ok() && re2::translate(source) == Ok(re2::with_ascii_shorthands(source)) {
            return pattern;
        }
        match (pattern, Pattern::of_first_release(source)) {
            (Ok(pattern), Ok(_)) => Ok(pattern),
            (Ok(pattern), Err(_)) => {
                self.findings.needs(Format::V2);
                Ok(pattern)
            }
            (Err(error), Ok(pattern)) => {
                let message = format!("RE2 would refuse this as an {error}");
                self.findings.warning(self.field, message).at(&self.places.source, place);
                Ok(pattern)
            }
            (Err(error), Err(_)) => Err(error),
        }
    }
}

fn parse_constant(function: &str, text: &str) -> Option<Boxed<'static>> {
    let parse = || -> Result<Boxed<'static>, ExecutionError> {
        let args = vec![CowVal::owned(CelString::from(text.to_owned()))];
        let parser = functions::environment().find_overload(function, &args);
        parser.ok_or_else(|| ExecutionError::undeclared_reference(function))?(args).map(CowVal::into_owned)
    };
    catch_unwind(parse).ok()?.ok()
}
