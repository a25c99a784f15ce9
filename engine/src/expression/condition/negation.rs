//! Finds the paths of the row that a term reads under `!` or `!=`.

use cel::{
    IdedExpr,
    common::ast::{Expr, operators as op},
};

use super::operation;
use crate::expression::tree::{children, key_access};

type Path = Vec<String>;

/// A path goes through arrays, so `m.role` in `row.members.all(m, m.role != 'admin')` is `members.role`.
pub(super) fn negated_paths(tree: &IdedExpr) -> Vec<Path> {
    let mut search = Search { variables: vec![("row", Some(Path::new()))], found: Vec::new() };
    search.visit(tree, false);
    search.found
}

struct Search<'t> {
    /// The variables in scope, innermost last, each with the path of the row that it stands for.
    variables: Vec<(&'t str, Option<Path>)>,
    found: Vec<Path>,
}

impl<'t> Search<'t> {
    fn visit(&mut self, tree: &'t IdedExpr, is_negated: bool) {
        if let Expr::Comprehension(it) = &tree.expr {
            let outer = self.variables.len();
            let (element, bound) = (self.path_of(&it.iter_range), self.path_of(&it.accu_init));
            // A range that is a path is only looped over. What is tested is what the body reads of its elements.
            if matches!(it.iter_range.expr, Expr::Comprehension(_)) || element.is_none() {
                self.visit(&it.iter_range, is_negated);
            }
            if bound.is_none() {
                self.visit(&it.accu_init, is_negated);
            }
            // Of two loop variables, the first is an index or a key.
            self.variables.push((&it.iter_var, None));
            self.variables.push((it.iter_var2.as_ref().unwrap_or(&it.iter_var), element));
            self.variables.push((&it.accu_var, bound));
            self.visit(&it.loop_step, is_negated);
            self.visit(&it.result, is_negated);
            return self.variables.truncate(outer);
        }
        match self.path_of(tree) {
            Some(path) if is_negated && !path.is_empty() => self.found.push(path),
            _ => {
                let negates = matches!(operation(tree), Some((op::LOGICAL_NOT | op::NOT_EQUALS, _)));
                children(tree).into_iter().for_each(|child| self.visit(child, is_negated || negates));
            }
        }
    }

    fn path_of(&self, tree: &IdedExpr) -> Option<Path> {
        if let Some((holder, key)) = key_access(tree) {
            return Some([self.path_of(holder)?, vec![key.to_owned()]].concat());
        }
        match (&tree.expr, operation(tree)) {
            (Expr::Ident(name), _) => self.variables.iter().rfind(|(known, _)| known == name)?.1.clone(),
            (Expr::Comprehension(it), _) => self.path_of(&it.iter_range),
            (_, Some((op::INDEX | op::OPT_INDEX, [holder, _]))) => self.path_of(holder).filter(|it| !it.is_empty()),
            _ => None,
        }
    }
}
