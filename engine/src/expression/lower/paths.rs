//! Turns a variable, with the constant keys after it, into an input.

use std::ops::Range;

use cel::{
    IdedExpr,
    common::ast::{Expr, operators},
};
use sluicegate_crds::Dialect;

use super::Lowering;
use crate::{
    base::{finding::Span, format::Format},
    expression::{
        FreeVariable, Phase,
        functions::{self, Shape},
        input::{Input, Path, Probe, Root},
        light_fabric, tree,
        variables::{self, KNOWN_PERMISSIONS, Source, Variable},
    },
};

/// A variable's name, or a key after it.
struct Segment {
    name: String,
    place: Range<usize>,
}

impl Lowering<'_> {
    /// Lowers `tree` if it is a path from a global variable, or a question about one that needs no conversion.
    pub(super) fn lower_path(&mut self, tree: &mut IdedExpr) -> Option<Shape> {
        if let Some(name) = tree::dotted_name(tree).filter(|name| self.is_type(name)) {
            if name.contains("net.") {
                self.findings.needs(Format::V2);
            }
            return Some(Shape::Any);
        }
        let (subject, probe) = split_probe(tree);
        let mut segments = self.segments(subject)?;
        // Light-Fabric's `context.headers` is `headers`, and needs no more of the request than that.
        if let ([context, next, ..], Some(Dialect::LightFabric)) = (&segments[..], self.options.dialect)
            && context.name == "context"
            && light_fabric::is_in_context(&next.name)
        {
            segments.remove(0);
        }
        let answer = match probe {
            Probe::Value => None,
            Probe::Has(_) | Probe::Holds(_) => Some(Shape::Bool),
            Probe::Optional(_) => Some(Shape::Any),
            Probe::Size => Some(Shape::Number),
        };
        let (root, named) = self.root(&segments, &probe);
        let shape = match &root {
            _ if named < segments.len() => Shape::Any,
            Root::Variable(variable) => variable.shape,
            Root::Group(_) | Root::Row => Shape::Map,
            Root::Permission(_) => Shape::Any,
        };
        if matches!(root, Root::Variable(Variable { source: Source::Headers, .. })) {
            match (segments.get(named), &probe) {
                (Some(header), _) => self.check_header_name(&header.name, header.place.clone()),
                (None, Probe::Has(name) | Probe::Holds(name) | Probe::Optional(name)) => {
                    self.check_header_name(name, self.place(tree));
                }
                (None, Probe::Value | Probe::Size) => {}
            }
        }
        let keys = segments.into_iter().skip(named).map(|segment| segment.name).collect();
        let path = Path { root, keys, probe };
        let is_new = |field: &&str| path.root == Root::Row && self.reads.row_fields.iter().all(|known| known != field);
        let new_field = path.first_key().filter(is_new).map(str::to_owned);
        self.reads.row_fields.extend(new_field);
        self.reads.whole_row |= path.root == Root::Row && path.first_key().is_none();
        *tree = self.add_input(Input::Path(path));
        Some(answer.unwrap_or(shape))
    }

    fn is_type(&self, name: &str) -> bool {
        self.local(name).is_none() && functions::is_type(name)
    }

    fn segments(&self, tree: &IdedExpr) -> Option<Vec<Segment>> {
        let (before, name, place) = match &tree.expr {
            Expr::Ident(name) if self.local(name).is_some() || self.is_type(name) => return None,
            Expr::Ident(name) => (None, name.trim_start_matches('.'), self.place(tree)),
            Expr::Select(select) if !select.test => {
                let dot = self.place(tree).start;
                let start = dot + self.places.source.get(dot..).and_then(|rest| rest.find(&select.field)).unwrap_or(0);
                (Some(&*select.operand), &*select.field, start..start + select.field.len())
            }
            Expr::Call(call) if call.func_name == operators::INDEX => {
                (Some(&call.args[0]), tree::string_literal(&call.args[1])?, self.place(&call.args[1]))
            }
            _ => return None,
        };
        let mut segments = before.map_or(Some(Vec::new()), |before| self.segments(before))?;
        segments.push(Segment { name: name.to_owned(), place });
        Some(segments)
    }

    /// What `segments` start with, and how many of them name it.
    fn root(&mut self, segments: &[Segment], probe: &Probe) -> (Root, usize) {
        let first = &segments[0];
        if first.name == "row" && matches!(self.options.phase, Phase::Row | Phase::Grant) {
            return (Root::Row, 1);
        }
        let options = self.options;
        let special = |name: &str| variables::find_special(name, options);
        if special(&first.name).is_none() && !variables::roots().any(|root| root == first.name) {
            self.note_free(first);
            return (Root::Permission(first.name.clone()), 1);
        }
        if KNOWN_PERMISSIONS.contains(&&*first.name) {
            return (Root::Permission(first.name.clone()), 1);
        }
        let mut name = first.name.clone();
        for (named, next) in (1..).zip(segments[1..].iter().map(Some).chain([None])) {
            if let Some(variable) = special(&name).or_else(|| variables::find(&name)) {
                self.note_read(variable, first);
                return (Root::Variable(variable), named);
            }
            let Some(next) = next else { break };
            let members = || variables::under(&name).map(|(member, _)| member);
            if !members().any(|member| member == next.name) {
                self.error(next.place.clone(), format!("unknown variable `{name}.{}`", next.name))
                    .suggest(&next.name, members());
                return (Root::Group(name), named);
            }
            name = format!("{name}.{}", next.name);
        }
        for (member, variable) in variables::under(&name) {
            if *probe == Probe::Value || matches!(probe, Probe::Optional(key) if key == member) {
                self.note_read(variable, first);
            }
        }
        (Root::Group(name), segments.len())
    }

    fn note_read(&mut self, variable: &Variable, at: &Segment) {
        variable.source.note_in(&mut self.reads);
        let is_of_response = matches!(variable.source, Source::Status | Source::ResponseBody | Source::ResponseJson);
        if self.options.phase == Phase::Grant && matches!(variable.source, Source::BodyText | Source::BodyJson) {
            self.error(at.place.clone(), format!("a grant cannot read `{}`", variable.name))
                .help("in `check`, `row` is the row that the write would leave");
        }
        if matches!(self.options.phase, Phase::Request | Phase::Grant) && is_of_response {
            self.error(at.place.clone(), format!("`{}` is not known before the response", variable.name))
                .help("only a res-fil rule can read it");
        }
    }

    fn note_free(&mut self, variable: &Segment) {
        if self.reads.free_variables.iter().all(|known| known.name != variable.name) {
            let span = Span::new(&self.places.source, variable.place.clone());
            self.reads.free_variables.push(FreeVariable { name: variable.name.clone(), span });
        }
    }

    fn check_header_name(&mut self, name: &str, place: Range<usize>) {
        let lower_case = name.to_ascii_lowercase();
        if name != lower_case {
            self.findings
                .warning(self.field, format!("no header is ever named `{name}`, since names are in lower case"))
                .at(&self.places.source, place)
                .help(format!("did you mean `{lower_case}`?"));
        }
    }
}

fn split_probe(tree: &IdedExpr) -> (&IdedExpr, Probe) {
    let text = |tree| tree::string_literal(tree).map(str::to_owned);
    let probed = match &tree.expr {
        Expr::Select(select) if select.test => Some((&*select.operand, Probe::Has(select.field.clone()))),
        Expr::Call(call) => match (&*call.func_name, call.target.as_deref(), &call.args[..]) {
            ("size", Some(subject), []) | ("size", None, [subject]) => Some((subject, Probe::Size)),
            (operators::IN, None, [wanted, subject]) => text(wanted).map(|wanted| (subject, Probe::Holds(wanted))),
            (operators::OPT_SELECT | operators::OPT_INDEX, None, [subject, key]) => {
                text(key).map(|key| (subject, Probe::Optional(key)))
            }
            _ => None,
        },
        _ => None,
    };
    probed.unwrap_or((tree, Probe::Value))
}
