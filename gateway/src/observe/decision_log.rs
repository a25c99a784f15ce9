//! JSON lines on stdout. They go through a queue, so a stalled reader loses lines but delays no request.

use std::{
    collections::BTreeMap,
    io::{self, Write},
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
    time::{Duration, SystemTime},
};

use prometheus_client::metrics::counter::Counter;
use serde::{Serialize, Serializer};

use crate::config::DecisionLogLevel;

const QUEUED_LINES: usize = 4096;
/// Fields that a caller controls are cut to this length, which bounds the queue's memory.
const MAX_FIELD_BYTES: usize = 2048;
/// Lines are written in batches, since waking the writer for each would cost more than the request.
const BATCH_INTERVAL: Duration = Duration::from_millis(5);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

/// One decision. It never holds a query, a header or a body, where credentials could be.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct LogEntry<'a> {
    pub(crate) correlation_id: Option<Clipped<'a>>,
    pub(crate) consumer: Option<Clipped<'a>>,
    pub(crate) method: Clipped<'a>,
    pub(crate) path: Clipped<'a>,
    pub(crate) endpoint: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) tool: Option<Clipped<'a>>,
    pub(crate) allowed: bool,
    pub(crate) enforced: bool,
    pub(crate) status: u16,
    pub(crate) code: Option<&'a str>,
    pub(crate) rule: Option<&'a str>,
    pub(crate) reason: Option<Clipped<'a>>,
    pub(crate) revision: Option<&'a str>,
    pub(crate) rows_in: Option<usize>,
    pub(crate) rows_out: Option<usize>,
    /// The grants of a DataPolicy that served.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) grants: Vec<&'a str>,
    /// Each grant that could not be evaluated, with the cause.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub(crate) failed_grants: BTreeMap<&'a str, Clipped<'a>>,
    /// In `Audit` mode, the fields that a DataPolicy would have removed or masked.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) removed: Vec<Clipped<'a>>,
}

#[derive(Debug, Default)]
pub(crate) struct Clipped<'a>(pub(crate) &'a str);

impl Serialize for Clipped<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0[..self.0.floor_char_boundary(MAX_FIELD_BYTES)])
    }
}

enum Message {
    Line(Vec<u8>),
    /// Dropped once all before it has been written.
    Flush(mpsc::Sender<()>),
}

pub(crate) struct DecisionLog {
    level: DecisionLogLevel,
    queue: SyncSender<Message>,
    dropped: Counter,
}

impl DecisionLog {
    pub(crate) fn start(level: DecisionLogLevel, dropped: Counter) -> io::Result<Self> {
        let (queue, messages) = mpsc::sync_channel(QUEUED_LINES);
        let unwritten = dropped.clone();
        thread::Builder::new().name("decision-log".into()).spawn(move || write_lines(&messages, &unwritten))?;
        Ok(Self { level, queue, dropped })
    }

    pub(crate) fn wants(&self, is_denial: bool) -> bool {
        self.level == DecisionLogLevel::All || (self.level == DecisionLogLevel::Denied && is_denial)
    }

    pub(crate) fn write(&self, entry: &LogEntry) {
        #[derive(Serialize)]
        struct Line<'a> {
            time: String,
            #[serde(flatten)]
            entry: &'a LogEntry<'a>,
        }

        let line = Line { time: humantime::format_rfc3339_millis(SystemTime::now()).to_string(), entry };
        if serde_json::to_vec(&line).ok().and_then(|json| self.queue.try_send(Message::Line(json)).ok()).is_none() {
            self.dropped.inc();
        }
    }

    pub(crate) fn flush(&self) {
        let (marker, written) = mpsc::channel();
        if self.queue.try_send(Message::Flush(marker)).is_ok() {
            written.recv_timeout(FLUSH_TIMEOUT).ok();
        }
    }
}

fn write_lines(messages: &Receiver<Message>, dropped: &Counter) {
    while let Ok(first) = messages.recv() {
        let (mut batch, mut lines, mut markers) = (Vec::new(), 0, Vec::new());
        for message in [first].into_iter().chain(messages.try_iter().take(QUEUED_LINES)) {
            match message {
                Message::Line(json) => {
                    batch.extend(json);
                    batch.push(b'\n');
                    lines += 1;
                }
                Message::Flush(marker) => markers.push(marker),
            }
        }
        if io::stdout().write_all(&batch).is_err() {
            dropped.inc_by(lines);
        }
        drop(markers);
        thread::sleep(BATCH_INTERVAL);
    }
}
