//! Makes policies and bodies out of arbitrary bytes. The vocabulary is tiny, so that names and values often meet.

use serde_json::{Value, json};

use super::{Case, Step};

const NAMES: [&str; 12] = ["a", "b", "c", "a", "b", "a.b", "b.c", "a.b.c", "a.a", "items", "items.a", "é"];

#[cfg(test)]
const SCALARS: [&str; 13] = [
    "1",
    "2",
    "1.0",
    "15e-1",
    "-0",
    "10",
    "true",
    "false",
    "null",
    r#""x""#,
    r#""\u0078""#,
    r#""1""#,
    r#""]\"}, \ud800""#,
];

/// A source of choices. When its bytes run out it takes the first of each, which is the simplest.
pub(crate) struct Dice<'b>(pub(crate) &'b [u8]);

impl Dice<'_> {
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.0.split_off_first().map_or(0, |byte| usize::from(*byte) % bound)
    }

    pub(crate) fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())].clone()
    }

    pub(crate) fn up_to<T>(&mut self, most: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.below(most + 1)).map(|_| make(self)).collect()
    }

    pub(crate) fn case(&mut self) -> Case {
        let mut response = json!({"combine": self.pick(&["all", "any"])});
        if self.below(2) == 1 {
            response["rowsAt"] = self.pick(&["", "/items", "/a/b", "/c/1"]).into();
        }
        if self.below(4) == 1 {
            response["keep"] = self.names().into();
        }
        let (role, group) = (self.pick(&[&["x"][..], &["x", "y"], &["y", "x"], &[]]), self.pick(&[&[][..], &["x"]]));
        Case {
            response,
            steps: [Step::Columns].repeat(self.below(2)).into_iter().chain(self.up_to(2, Self::step)).collect(),
            default_include: self.below(2) == 1,
            redact: if self.below(4) == 1 { self.names() } else { Vec::new() },
            claims: json!({"role": role, "group": group, "one": self.scalar(), "many": [1, "x", self.scalar()]}),
            permission: json!({"row": self.block(Self::conditions), "col": self.block(Self::columns)}),
        }
    }

    fn step(&mut self) -> Step {
        self.pick(&[Step::Rows, Step::Columns, Step::Rows, Step::Predicate])
    }

    fn names(&mut self) -> Vec<&'static str> {
        self.up_to(3, |dice| dice.pick(&NAMES))
    }

    fn block(&mut self, entry: fn(&mut Self) -> Value) -> Value {
        let mut block = json!({});
        for (dimension, key) in [("role", "x"), ("role", "y"), ("group", "x"), ("group", "*")] {
            match self.below(8) {
                0..3 => {}
                3 => block[dimension][key] = "*".into(),
                _ => block[dimension][key] = entry(self),
            }
        }
        block
    }

    fn columns(&mut self) -> Value {
        let mut names: Vec<String> = self.names().into_iter().map(String::from).collect();
        if let Some(first) = names.first_mut() {
            first.insert_str(0, self.pick(&["", "!"]));
        }
        names.into()
    }

    fn conditions(&mut self) -> Value {
        (0..self.pick(&[1, 1, 1, 1, 2, 0])).map(|_| self.condition()).collect()
    }

    fn condition(&mut self) -> Value {
        let operator = self.pick(&["=", "!=", "<", "<=", ">", ">=", "in", "not in", "range"]);
        let value = match (self.below(5), operator) {
            (4, _) => self.pick(&["@one", "@many", "@missing"]).into(),
            (3, "in" | "not in" | "range") => "1, 2".into(),
            (_, "in" | "not in") => self.up_to(3, Self::scalar).into(),
            (_, "range") => json!([self.scalar(), self.scalar()]),
            _ => self.scalar(),
        };
        json!({"colName": self.pick(&NAMES), "operator": operator, "colValue": value})
    }

    fn scalar(&mut self) -> Value {
        self.pick(&[json!(1), json!(2), json!("1"), json!(1.5), json!("x"), json!("x 1"), json!(true), json!("false")])
    }
}

#[cfg(test)]
impl Dice<'_> {
    /// A body that mostly has its rows where `case` expects them.
    pub(crate) fn body(&mut self, case: &Case) -> String {
        let rows = match self.below(8) {
            0..3 => format!("[{}]", self.up_to(5, |dice| dice.value(3, 1)).join(",")),
            3..7 => {
                // A table: rows of one or two shapes.
                let builds = [self.value(3, 0), self.value(3, 1)];
                format!("[{}]", self.up_to(12, |dice| builds[dice.pick(&[0, 0, 0, 1])].clone()).join(","))
            }
            _ => self.value(3, 1),
        };
        let pointer = case.response["rowsAt"].as_str().unwrap_or_else(|| self.pick(&["", "/items"]));
        let body = pointer.rsplit('/').filter(|token| !token.is_empty()).fold(rows, |inner, token| {
            if token == "1" {
                return format!("[{},{inner},{}]", self.value(2, 4), self.value(2, 4));
            }
            let mut members = self.up_to(2, |dice| dice.member(2));
            let place = self.below(members.len() + 1);
            members.splice(place..place, vec![format!("\"{token}\":{inner}"); self.pick(&[1, 1, 1, 1, 2])]);
            format!("{{{}}}", members.join(","))
        });
        // Text with no white space at all takes a separate path through the scanner.
        let body = if self.pick(&[true, false]) { body.split_whitespace().collect() } else { body };
        body.chars().map(|it| if it == '#' { self.pick(&SCALARS).to_owned() } else { it.to_string() }).collect()
    }

    /// A value of at most `depth` levels, with `#` for each scalar. It is a scalar `odds` times in eight.
    fn value(&mut self, depth: usize, odds: usize) -> String {
        let value = match self.below(8) {
            roll if roll < odds || depth == 0 => "#".to_owned(),
            7 => format!("[{}{}]", self.up_to(3, |dice| dice.value(depth - 1, 3)).join(","), self.space()),
            _ => format!("{{{}{}}}", self.up_to(4, |dice| dice.member(depth - 1)).join(","), self.space()),
        };
        format!("{}{value}{}", self.space(), self.space())
    }

    fn member(&mut self, depth: usize) -> String {
        let key = self.pick(&["a", "b", "c", "a", "b", "c", r"\u0061", "a.b", "ab", "items", "é", r"\u00e9", ""]);
        format!("{}\"{key}\"{}:{}", self.space(), self.space(), self.value(depth, 5))
    }

    fn space(&mut self) -> &'static str {
        self.pick(&["", "", "", "", " ", "\r\n\t"])
    }
}
