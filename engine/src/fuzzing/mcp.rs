use std::sync::{Arc, LazyLock};

use http::{Request, StatusCode};
use serde_json::json;
use sluicegate_crds::Kind;

use super::{build, first_line};
use crate::{
    filter::reference::Json,
    flow::{
        mcp::{Event, EventReader},
        testing::TestDriver,
    },
    policy::runtime::Runtime,
};

/// The one tool that may be called, and the column that it hides.
const TOOL: &str = "offers";
const HIDDEN: &str = "cost";

static RUNTIME: LazyLock<Arc<Runtime>> = LazyLock::new(|| {
    let actions =
        json!([{"actionClassName": "ResponseRowFilterAction"}, {"actionClassName": "ResponseColumnFilterAction"}]);
    let permission = json!({
        "row": {"role": {"*": [{"colName": "n", "operator": "<", "colValue": 5}]}},
        "col": {"role": {"*": format!("!{HIDDEN}")}},
    });
    let tool = json!({"policyRef": {"name": "p"}, "tool": TOOL, "reqAcc": ["open"], "resFil": ["trim"], "permission": permission});
    build([
        (
            Kind::AccessControlPolicy,
            "p",
            json!({"upstreams": [{"name": "u", "url": "http://u"}], "mcp": {"path": "/mcp"}}),
        ),
        (Kind::RuleBody, "open", json!({"expression": "true"})),
        (Kind::RuleBody, "trim", json!({"ruleType": "res-fil", "expression": "true", "actions": actions})),
        (Kind::EndpointRule, TOOL, tool),
    ])
});

/// The first line is a client's message. The rest is the server's reply, which is tried as JSON and as a stream.
pub fn mcp(input: &[u8]) {
    let (request, reply) = first_line(input);
    for is_stream in [false, true] {
        let decided =
            TestDriver::new(&RUNTIME, &json!(null)).send(Request::post("/mcp").body(request.to_vec()).unwrap());
        let decided = decided.expect("the head is sound");
        let Some(sent) = decided.sent_body() else { return };
        let sent = Json::parse(sent).expect("the server is sent JSON");
        let is_call = sent.all("method").iter().any(|method| method.text().as_deref() == Some("tools/call"));
        if is_call {
            let names = sent.all("params").into_iter().flat_map(|params| params.all("name")).map(Json::text);
            assert_eq!(Vec::from_iter(names), [Some(TOOL.into())]);
        }
        let Some(mut filter) = decided.into_mcp_filter() else {
            return assert!(!is_call, "a filtered tool's reply is filtered");
        };
        let shown: Vec<Vec<u8>> = if is_stream {
            let messages = read([reply]).into_iter().filter_map(|event| filter.event(event).data);
            messages.filter(|message| !message.trim().is_empty()).map(Vec::from).collect()
        } else {
            let shown = filter.body(StatusCode::OK, reply).map(|replaced| replaced.map_or(reply.into(), Vec::from));
            shown.into_iter().filter(|message| !message.is_empty()).collect()
        };
        shown.iter().filter(|_| is_call).for_each(|message| assert_filtered(message));
    }
}

fn assert_filtered(message: &[u8]) {
    // The envelope adds levels, so a message may be deeper than the filter would take.
    let Some(message) = Json::parse(message) else {
        serde_json::from_slice::<serde::de::IgnoredAny>(message).expect("the client is sent JSON");
        return;
    };
    assert!(!message.has_key(HIDDEN), "{}", message.write());
    for result in message.all("result") {
        let [Json::Array(blocks)] = &result.all("content")[..] else { panic!("{}", result.write()) };
        let failed = result.all("isError").iter().any(|flag| flag.write() == "true");
        for text in blocks.iter().flat_map(|block| block.all("text")).filter_map(Json::text) {
            let is_filtered = Json::parse(text.as_bytes()).is_some_and(|json| !json.has_key(HIDDEN));
            assert!(is_filtered || failed || text.is_empty(), "{text}");
        }
    }
}

/// The input is an event stream. It must read the same however it is cut, and again once it is written out.
pub fn events(input: &[u8]) {
    let events = read([input]);
    for size in [1, 2, 7] {
        assert_eq!(read(input.chunks(size)), events);
    }
    let mut stream = Vec::new();
    events.iter().for_each(|event| event.write_to(&mut stream));
    assert_eq!(read([&stream[..]]), events);

    let mut limited = EventReader::new(16);
    if limited.push(input, &mut Vec::new()).is_ok() {
        assert!(limited.pending() <= 16);
    }
}

fn read<'s>(pieces: impl IntoIterator<Item = &'s [u8]>) -> Vec<Event> {
    let (mut reader, mut events) = (EventReader::new(usize::MAX), Vec::new());
    pieces.into_iter().for_each(|piece| reader.push(piece, &mut events).unwrap());
    events
}
