//! The requests that the demo sends, and how their answers are shown. Every answer is the gateway's own.

use std::net::SocketAddr;

use http::{Method, Request, header};
use serde_json::{Value, json};
use sluicegate_crds::Object;

use super::{
    api::{self, Api},
    issuer::{CALLERS, Caller, Issuer, MEMBER, SUPPORT},
    loopback::{self, Answer},
};
use crate::terminal::{BAD, FAINT, GOOD, Palette, STRONG, printable};

const CALLER_WIDTH: usize = 20;
const REQUEST_WIDTH: usize = 35;
const RENAMED_ID: u64 = 2;

pub(super) struct Tour<'a> {
    pub(super) gateway: SocketAddr,
    pub(super) api: &'a Api,
    pub(super) issuer: &'a Issuer,
    pub(super) palette: Palette,
}

impl Tour<'_> {
    /// Starts from the API's first rows, so that two tours differ only by the policy.
    pub(super) async fn run(&self) -> anyhow::Result<String> {
        let mut lines = self.reads(&self.api.reset()).await?;
        lines.push(String::new());
        lines.push(self.attempt(MEMBER, Method::GET, "/employees?sort=salary", None).await?);
        lines.push(self.attempt(MEMBER, Method::PATCH, "/employees/1", Some(json!({"salary": 9900}))).await?);
        lines.extend(self.read_and_put_back(SUPPORT).await?);
        Ok(lines.join("\n"))
    }

    /// One table of what each caller gets of the `stored` rows. It has all their columns, so a hidden field stands out.
    async fn reads(&self, stored: &[Object]) -> anyhow::Result<Vec<String>> {
        let width = |name: &String| stored.iter().map(|row| cell(row.get(name)).len()).fold(name.len(), usize::max);
        let line = |content: &dyn Fn(&String) -> String| {
            let columns = stored.iter().take(1).flat_map(Object::keys);
            // The mask of a short address is a little longer than the address.
            String::from_iter(columns.map(|name| format!("{:<1$}  ", content(name), width(name) + 1)))
        };
        let title = format!("{:<CALLER_WIDTH$}  {}", "GET /employees", line(&String::clone));
        let mut lines = vec![self.palette.paint(FAINT, title.trim_end())];
        for caller in CALLERS {
            let answer = self.send(caller, Method::GET, "/employees", None).await?;
            let rows = match answer.1.as_array() {
                Some(rows) if rows.is_empty() => vec!["no rows".to_owned()],
                Some(rows) => rows.iter().map(|row| line(&|name| cell(row.get(name)))).collect(),
                None => vec![self.outcome(&answer)],
            };
            let names = std::iter::once(self.name(caller)).chain(std::iter::repeat(" ".repeat(CALLER_WIDTH)));
            lines.extend(names.zip(rows).map(|(name, row)| format!("{name}  {}", row.trim_end())));
        }
        Ok(lines)
    }

    async fn attempt(
        &self,
        caller: Caller<'_>,
        method: Method,
        path: &str,
        body: Option<Value>,
    ) -> anyhow::Result<String> {
        let request = format!("{method} {path} {}", cell(body.as_ref()));
        Ok(self.exchange(caller, &request, &self.send(caller, method, path, body).await?))
    }

    /// Acts like a web form: reads a row, changes one field, and sends all of it back.
    async fn read_and_put_back(&self, caller: Caller<'_>) -> anyhow::Result<Vec<String>> {
        let path = format!("/employees/{RENAMED_ID}");
        let mut row = match self.send(caller, Method::GET, &path, None).await? {
            (status, Value::Object(row)) if status.is_success() => row,
            refused => return Ok(vec![self.exchange(caller, &format!("GET {path}"), &refused)]),
        };
        row.insert("name".into(), "Bob".into());
        let answer = self.send(caller, Method::PUT, &path, Some(row.clone().into())).await?;
        let beneath = |label: &str, row: Value| {
            format!("{}  {}", self.palette.paint(FAINT, format_args!("{label:>CALLER_WIDTH$}")), printable(row))
        };
        Ok(vec![
            self.exchange(caller, &format!("PUT {path}, with a new name"), &answer),
            beneath(&format!("{} sent", caller.login), row.into()),
            beneath("the API now has", self.api.stored(RENAMED_ID).into()),
        ])
    }

    async fn send(
        &self,
        caller: Caller<'_>,
        method: Method,
        path: &str,
        body: Option<Value>,
    ) -> anyhow::Result<Answer> {
        let request = Request::builder()
            .method(method)
            .uri(path)
            .header(header::AUTHORIZATION, format!("Bearer {}", self.issuer.token(caller)))
            .header(header::CONTENT_TYPE, "application/json")
            .body(body.map(|body| body.to_string()).unwrap_or_default())?;
        loopback::send(self.gateway, request).await
    }

    fn exchange(&self, caller: Caller, request: &str, answer: &Answer) -> String {
        format!("{}  {request:<REQUEST_WIDTH$}  {}", self.name(caller), self.outcome(answer))
    }

    fn name(&self, Caller { login, role, tenant }: Caller) -> String {
        let name = format!("{login}, {role}{}", tenant.map(|tenant| format!(" at {tenant}")).unwrap_or_default());
        self.palette.paint(STRONG, format_args!("{name:<CALLER_WIDTH$}"))
    }

    fn outcome(&self, (status, body): &Answer) -> String {
        match status.is_success() {
            true => self.palette.paint(GOOD, status),
            false => {
                format!("{} {}", self.palette.paint(BAD, status.as_u16()), cell(body.get("detail").or(Some(body))))
            }
        }
    }
}

fn cell(value: Option<&Value>) -> String {
    printable(value.map(api::text).unwrap_or_default())
}
