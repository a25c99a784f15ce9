//! Filters a tool's result. What comes out is built anew from the parts that passed, so nothing unknown gets through.

use serde_json::{Value, value::RawValue};

use super::{
    members::{self, Members},
    reply,
    report::RowCount,
};
use crate::{Verdict, Withheld};

/// The official Python server puts a return value that is no object under this key of `structuredContent`.
const WRAPPER: &str = "result";

pub(super) struct ResultFilter<'v> {
    verdict: &'v Verdict,
    /// For each form that a result comes in, so that no row counts twice.
    text_rows: RowCount,
    structure_rows: RowCount,
}

/// A result's text blocks and its `structuredContent`.
type Parts = (Vec<String>, Option<String>);

impl<'v> ResultFilter<'v> {
    pub(super) fn new(verdict: &'v Verdict) -> Self {
        Self { verdict, text_rows: RowCount::default(), structure_rows: RowCount::default() }
    }

    pub(super) fn rows(&self) -> RowCount {
        std::cmp::max_by_key(self.text_rows, self.structure_rows, |rows| rows.came)
    }

    pub(super) fn filter(&mut self, result: &str) -> Result<String, Withheld> {
        let result = Members::parse(result).ok_or_else(|| unfilterable("it is no object, or has a key twice"))?;
        if result.given("resultType").is_some() && result.string("resultType").as_deref() != Some("complete") {
            return Err(unfilterable("it asks for input, or is a task"));
        }
        if result.given("isError").is_some_and(|failed| failed != "false") {
            return Ok(reply::failed_result("The tool failed"));
        }
        let structure = result.given("structuredContent");
        let texts = match (result.given("content"), structure) {
            (Some(content), _) => texts(content)?,
            (None, Some(_)) => Vec::new(),
            (None, None) => return Err(unfilterable("it has no content")),
        };
        let (texts, structure) = self.filter_parts(&texts, structure)?;

        let block = |text: &String| members::object([("type", r#""text""#), ("text", &members::string(text))]);
        let content = members::array(texts.iter().map(block));
        let kept = |key| result.given(key).map(|json| (key, json));
        let structure = structure.as_deref().map(|json| ("structuredContent", json));
        let parts = [Some(("content", &*content)), structure, kept("isError"), kept("resultType")];
        Ok(members::object(parts.into_iter().flatten()))
    }

    fn filter_parts(&mut self, texts: &[String], structure: Option<&str>) -> Result<Parts, Withheld> {
        let wrap = |json: String| Some(members::object([(WRAPPER, json)]));
        match structure.and_then(wrapped) {
            // The filter would take this for one row with a string in it, and leave the string alone.
            Some(string) if serde_json::from_str::<String>(string).is_ok_and(|text| texts == [text]) => {
                let text = self.filter_texts(texts)?.pop().ok_or(Withheld::NotFound)?;
                Ok((vec![text.clone()], wrap(members::string(&text))))
            }
            // A returned list comes as one block for each element.
            Some(list) if are_elements_of(texts, list) => match structure.filter(|_| self.expects_wrapper()) {
                Some(structure) => {
                    let structure = self.filter_structure(structure)?;
                    let rows = wrapped(&structure).and_then(members::elements).unwrap_or_default();
                    Ok((rows.into_iter().map(str::to_owned).collect(), Some(structure)))
                }
                None => {
                    let rows = self.filter_texts(texts)?;
                    let structure =
                        wrap(members::array(rows.iter().map(|row| checked(row)).collect::<Result<Vec<_>, _>>()?));
                    Ok((rows, structure))
                }
            },
            _ => {
                let structure = structure.map(|json| self.filter_structure(json)).transpose()?;
                let kept = self.filter_texts(texts)?;
                if kept.is_empty() && !texts.is_empty() && structure.is_none() {
                    return Err(Withheld::NotFound);
                }
                Ok((kept, structure))
            }
        }
    }

    fn expects_wrapper(&self) -> bool {
        let response = self.verdict.call.endpoint_rule().and_then(|endpoint| endpoint.spec.response.as_ref());
        response.and_then(|response| response.rows_at.as_deref()?.strip_prefix('/')) == Some(WRAPPER)
    }

    fn filter_structure(&mut self, json: &str) -> Result<String, Withheld> {
        let (filtered, rows) = self.filter_json(json)?;
        self.structure_rows.add(rows);
        checked(&filtered)?;
        Ok(filtered)
    }

    /// Leaves out each block that is a single row and does not pass.
    fn filter_texts(&mut self, texts: &[String]) -> Result<Vec<String>, Withheld> {
        let mut kept = Vec::new();
        for text in texts {
            match self.filter_json(text) {
                Ok((filtered, rows)) => {
                    kept.push(filtered);
                    self.text_rows.add(rows);
                }
                Err(Withheld::NotFound) => self.text_rows.came += 1,
                Err(withheld) => return Err(withheld),
            }
        }
        Ok(kept)
    }

    fn filter_json(&self, json: &str) -> Result<(String, RowCount), Withheld> {
        let filtered = self.verdict.filter(200, json.as_bytes(), None)?;
        let text = String::from_utf8(filtered.body).map_err(|_| unfilterable("it is not UTF-8"))?;
        Ok((text, RowCount { came: filtered.rows_in, kept: filtered.rows_out }))
    }
}

fn texts(content: &str) -> Result<Vec<String>, Withheld> {
    let text =
        |block| Members::parse(block).filter(|block| block.string("type").as_deref() == Some("text"))?.string("text");
    let texts = members::elements(content).and_then(|blocks| blocks.into_iter().map(text).collect());
    texts.ok_or_else(|| unfilterable("it has content other than text"))
}

/// The value in `{"result": value}`.
fn wrapped(structure: &str) -> Option<&str> {
    Members::parse(structure).filter(|members| members.iter().count() == 1)?.get(WRAPPER)
}

/// Whether `texts` spell the elements of `list`. One pair is parsed at a time, since the list may be large.
fn are_elements_of(texts: &[String], list: &str) -> bool {
    let value = |json| serde_json::from_str::<Value>(json).ok();
    let is_same = |(text, element)| value(text).is_some_and(|parsed| Some(parsed) == value(element));
    members::elements(list).is_some_and(|elements| {
        elements.len() == texts.len() && texts.iter().map(String::as_str).zip(elements).all(is_same)
    })
}

/// An engine may replace a body with any text, which must not be spliced into a message.
fn checked(json: &str) -> Result<&str, Withheld> {
    serde_json::from_str::<&RawValue>(json).map(RawValue::get).map_err(|_| unfilterable("what replaces it is not JSON"))
}

fn unfilterable(why: &str) -> Withheld {
    Withheld::Unfilterable(why.to_owned())
}
