//! The support bundle: all that somebody far away needs, and no secret.
//!
//! So it has neither the environment, nor the site's own files with their comments.

use std::{fs, io, sync::Arc};

use flate2::{Compression, write::GzEncoder};
use serde::Serialize;
use tandem_points::Timestamp;

use super::{EventSearch, Inquiry, NoteSearch, Paging, inquiry::Answers};
use crate::{node::Node, report::Topic};

const MAX_ENTRIES: usize = 2000;
const MAX_OUTLINE_BYTES: usize = 16 << 20;

/// Names and contents.
type Files = Vec<(String, String)>;

fn json(name: &str, report: &impl Serialize) -> (String, String) {
    (format!("{name}.json"), serde_json::to_string_pretty(report).unwrap_or_default())
}

fn latest<P>() -> Paging<P> {
    Paging {
        times: Timestamp::from_nanos(i64::MIN)..=Timestamp::from_nanos(i64::MAX),
        before: None,
        limit: MAX_ENTRIES,
    }
}

impl Node {
    pub(super) fn own_support_files(&self) -> Files {
        let of_host = ["version", "loadavg", "meminfo", "self/status", "self/limits", "net/dev"];
        let host = of_host
            .map(|name| format!("/proc/{name}\n{}\n", fs::read_to_string(format!("/proc/{name}")).unwrap_or_default()));
        vec![
            json("status", &self.status()),
            json("actors", &self.own_actors()),
            ("metrics.txt".into(), self.metrics().text()),
            ("log.txt".into(), self.diagnostics.log.latest()),
            ("host.txt".into(), host.concat()),
        ]
    }

    /// A gzipped tar file.
    pub(crate) async fn support_bundle(self: &Arc<Self>) -> io::Result<Vec<u8>> {
        let Answers { given, missing } = self.inquire_of_all::<Files>(|_| Inquiry::SupportFiles).await;
        let mut files = vec![json("missing-nodes", &missing)];
        for (node, own) in given {
            files.extend(own.into_iter().map(|(name, text)| (format!("nodes/{node}/{name}"), text)));
        }
        for &topic in Topic::OF_HISTORY {
            let page = self.history_page(NoteSearch { topics: vec![topic], filter: None, paging: latest() }).await;
            files.push(json(&format!("history/{}", topic.name()), &page));
        }
        files.push(json(
            "history/events",
            &self.events(EventSearch { point: None, filter: None, paging: latest() }).await,
        ));
        let node = self.clone();
        self.runtime.spawn_blocking(move || node.pack(files)).await?
    }

    fn pack(&self, mut files: Files) -> io::Result<Vec<u8>> {
        let mut outline = tandem_config::outline(&self.history().running.source().map_err(io::Error::other)?);
        outline.truncate(outline.floor_char_boundary(MAX_OUTLINE_BYTES));
        files.push(("site.txt".into(), outline));
        let mut archive = tar::Builder::new(GzEncoder::new(Vec::new(), Compression::default()));
        for (name, text) in files {
            let mut header = tar::Header::new_gnu();
            header.set_size(text.len() as u64);
            header.set_mode(0o644);
            header.set_mtime((self.time().millis() / 1000).try_into().unwrap_or(0));
            archive.append_data(&mut header, format!("tandem-support/{name}"), text.as_bytes())?;
        }
        archive.into_inner()?.finish()
    }
}
