//! Filters a tool's result. What comes out is built anew from the parts that passed, so nothing unknown gets through.

use serde_json::value::RawValue;

use super::{
    members::{self, Members},
    reply,
    wrapper::{self, Echo},
};
use crate::{
    base::json::is_same_text,
    data::Notes,
    filter::Withheld,
    flow::{data, report::RowCount, verdict::Verdict},
};

pub(super) struct ResultFilter<'v> {
    verdict: &'v Verdict,
    /// Text and structured content are counted apart, since the same rows may come in both.
    text_rows: RowCount,
    structure_rows: RowCount,
    /// Why the last text block that was left out did not pass.
    left_out: Option<Withheld>,
    pub(super) notes: Notes,
}

/// A result's text blocks and its `structuredContent`.
type Parts = (Vec<String>, Option<String>);

impl<'v> ResultFilter<'v> {
    pub(super) fn new(verdict: &'v Verdict) -> Self {
        let notes = Notes::new(verdict.trace.is_some() || verdict.audits_answer());
        Self { verdict, text_rows: RowCount::default(), structure_rows: RowCount::default(), left_out: None, notes }
    }

    pub(super) fn rows(&self) -> RowCount {
        std::cmp::max_by_key(self.text_rows, self.structure_rows, |rows| rows.came)
    }

    pub(super) fn filter(&mut self, result: &str) -> Result<String, Withheld> {
        let rebuilt = self.rebuild(result);
        self.notes.drop_repeats();
        if let (Some(reading), Ok(_)) = (&self.verdict.reading, &rebuilt) {
            reading.note_delivered(&mut self.notes);
        }
        // A tool may say in any way that there is no such row, so only the log learns why nothing passed.
        rebuilt.map_err(|why| if self.verdict.reads_one_row() { Withheld::Hidden(why.reason()) } else { why })
    }

    fn rebuild(&mut self, result: &str) -> Result<String, Withheld> {
        let result = Members::parse(result).ok_or_else(|| unfilterable("it is no object, or has a key twice"))?;
        if result.given("resultType").is_some() && result.string("resultType").as_deref() != Some("complete") {
            return Err(unfilterable("it asks for input, or is a task"));
        }
        if result.given("isError").is_some_and(|failed| failed != "false") {
            return if self.verdict.reads_one_row() {
                Err(Withheld::Hidden("the tool failed".into()))
            } else {
                Ok(reply::failed_result("The tool failed"))
            };
        }
        let structure = result.given("structuredContent");
        let texts = match (result.given("content"), structure) {
            (Some(content), _) => texts(content)?,
            (None, Some(_)) => Vec::new(),
            (None, None) => return Err(unfilterable("it has no content")),
        };
        let (texts, structure) = self.filter_parts(&texts, structure)?;
        if self.verdict.reads_one_row() && self.rows().kept == 0 {
            return Err(self.left_out.take().unwrap_or_else(|| Withheld::Hidden("the result has no row".into())));
        }

        let block = |text: &String| members::object([("type", r#""text""#), ("text", &members::string(text))]);
        let content = members::array(texts.iter().map(block));
        let kept = |key| result.given(key).map(|json| (key, json));
        let structure = structure.as_deref().map(|json| ("structuredContent", json));
        let parts = [Some(("content", &*content)), structure, kept("isError"), kept("resultType")];
        Ok(members::object(parts.into_iter().flatten()))
    }

    fn filter_parts(&mut self, texts: &[String], structure: Option<&str>) -> Result<Parts, Withheld> {
        let Some(structure) = structure else {
            let kept = self.filter_texts(texts)?;
            return self.left_out.take().filter(|_| kept.is_empty()).map_or(Ok((kept, None)), Err);
        };
        let echoed = wrapper::unwrap(structure).and_then(|value| Some((value, wrapper::echo(texts, value)?)));
        let rows_are_in_wrapper = self.rows_at().is_some_and(is_in_wrapper);
        match echoed {
            Some((_, echo @ (Echo::Elements | Echo::Json))) if rows_are_in_wrapper => {
                let structure = self.filter_structure(structure)?;
                Ok((blocks(wrapper::unwrap(&structure).unwrap_or_default(), echo), Some(structure)))
            }
            Some((value, echo)) => {
                let (texts, value) = self.filter_echoed(texts, value, echo)?;
                Ok((texts, Some(wrapper::wrap(&value))))
            }
            None => {
                let may_be_wrapper = wrapper::unwrap(structure).is_some()
                    && !rows_are_in_wrapper
                    && !matches!(texts, [text] if is_same_text(text, structure));
                let mut structure = self.filter_structure(structure)?;
                if may_be_wrapper {
                    structure = self.filter_inside(structure)?;
                }
                Ok((self.filter_texts(texts)?, Some(structure)))
            }
        }
    }

    /// Filters a wrapped value, and the text blocks that repeat it. Left in its wrapper, it would be taken for one row.
    fn filter_echoed(&mut self, texts: &[String], value: &str, echo: Echo) -> Result<(Vec<String>, String), Withheld> {
        if echo == Echo::Json || (echo == Echo::Elements && self.rows_at().is_none()) {
            let value = self.filter_structure(value)?;
            return Ok((blocks(&value, echo), value));
        }
        let kept = self.filter_texts(texts)?;
        let value = match echo {
            Echo::Nothing => value.to_owned(),
            Echo::String => {
                members::string(kept.first().ok_or_else(|| self.left_out.take().unwrap_or(Withheld::NotFound))?)
            }
            Echo::Strings => members::array(kept.iter().map(|text| members::string(text))),
            Echo::Elements | Echo::Json => {
                members::array(kept.iter().map(|row| checked(row)).collect::<Result<Vec<_>, _>>()?)
            }
        };
        Ok((kept, value))
    }

    /// Filters the value inside `{"result": …}`. Such an object may be a row or a wrapper, so it must pass as both.
    fn filter_inside(&mut self, structure: String) -> Result<String, Withheld> {
        let Some(value) = wrapper::unwrap(&structure) else { return Ok(structure) };
        let filtered = match serde_json::from_str::<String>(value) {
            Ok(text) => members::string(&self.filter_json(&text)?.0),
            Err(_) if value.starts_with(['[', '{']) => checked(&self.filter_json(value)?.0)?.to_owned(),
            Err(_) => return Ok(structure),
        };
        Ok(wrapper::wrap(&filtered))
    }

    fn rows_at(&self) -> Option<&'v str> {
        let spec = &self.verdict.endpoint()?.spec;
        let Some(data) = &spec.data else { return spec.response.as_ref()?.rows_at.as_deref() };
        // A bare array is a list whatever `rowsAt` says, so `rowsAt` matters only if it points into the wrapper.
        data.row_at.as_deref().or(data.rows_at.as_deref().filter(|at| is_in_wrapper(at)))
    }

    fn filter_structure(&mut self, json: &str) -> Result<String, Withheld> {
        let (filtered, rows) = self.filter_json(json)?;
        self.structure_rows.add(rows);
        checked(&filtered)?;
        Ok(filtered)
    }

    /// Leaves out each block that is a single row and does not pass.
    fn filter_texts(&mut self, texts: &[String]) -> Result<Vec<String>, Withheld> {
        if !texts.is_empty() && self.are_elements(texts) {
            let (list, rows) = self.filter_json(&members::array(texts))?;
            self.text_rows.add(rows);
            return Ok(blocks(&list, Echo::Elements));
        }
        let mut kept = Vec::new();
        for text in texts {
            match self.filter_json(text) {
                Ok((filtered, rows)) => {
                    kept.push(filtered);
                    self.text_rows.add(rows);
                }
                Err(withheld @ (Withheld::NotFound | Withheld::Hidden(_))) => {
                    self.text_rows.came += 1;
                    self.left_out = Some(withheld);
                }
                Err(withheld) => return Err(withheld),
            }
        }
        Ok(kept)
    }

    /// Whether each block is one row of a list under `data`. Each must be whole, or two could join into one row.
    fn are_elements(&self, texts: &[String]) -> bool {
        let is_object = |text: &String| checked(text).is_ok_and(|json| json.starts_with('{'));
        self.verdict.reading.as_ref().is_some_and(|reading| reading.is_bare_list()) && texts.iter().all(is_object)
    }

    fn filter_json(&mut self, json: &str) -> Result<(String, RowCount), Withheld> {
        let filtered = match &self.verdict.reading {
            Some(reading) => data::filter_tool_json(self.verdict, reading, json.as_bytes(), &mut self.notes)?,
            None => self.verdict.filter(200, json.as_bytes(), self.notes.trace.as_mut())?,
        };
        let text = String::from_utf8(filtered.body).map_err(|_| unfilterable("it is not UTF-8"))?;
        Ok((text, RowCount { came: filtered.rows_in, kept: filtered.rows_out }))
    }
}

fn is_in_wrapper(pointer: &str) -> bool {
    jsonptr::Pointer::parse(pointer).is_ok_and(|pointer| pointer.first() == Some(wrapper::KEY.into()))
}

fn texts(content: &str) -> Result<Vec<String>, Withheld> {
    let text =
        |block| Members::parse(block).filter(|block| block.string("type").as_deref() == Some("text"))?.string("text");
    let texts = members::elements(content).and_then(|blocks| blocks.into_iter().map(text).collect());
    texts.ok_or_else(|| unfilterable("it has content other than text"))
}

/// The text blocks that repeat a filtered value.
fn blocks(value: &str, echo: Echo) -> Vec<String> {
    let elements = members::elements(value).filter(|_| echo == Echo::Elements);
    elements.unwrap_or_else(|| vec![value]).into_iter().map(str::to_owned).collect()
}

/// An engine may replace a body with any text, which must not be spliced into a message.
fn checked(json: &str) -> Result<&str, Withheld> {
    serde_json::from_str::<&RawValue>(json).map(RawValue::get).map_err(|_| unfilterable("what replaces it is not JSON"))
}

fn unfilterable(why: &str) -> Withheld {
    Withheld::Unfilterable(why.to_owned())
}
