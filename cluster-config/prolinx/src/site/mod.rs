//! Writes a gateway as a site, and notes each way in which that will differ from it.

mod commands;
mod device;
mod mail;
mod monitors;
mod point_list;
mod reports;
mod route;
mod status;
mod time;
mod toml;
mod words;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
};

use tandem_config::{Problem, Severity, Source};

use self::{point_list::PointList, toml::Toml};
use crate::{DIFFERENCES_FILE, Folder, Options, findings::Findings, gateway::Gateway};

const POINTS_FILE: &str = "points.csv";
const MAX_NAME_BYTES: usize = 60;

/// A site that has yet to be checked.
#[derive(Debug, Default)]
pub(crate) struct Written {
    pub(crate) source: Source,
    /// Where each stored template came from, by its path in the site.
    originals: BTreeMap<PathBuf, PathBuf>,
}

impl Written {
    /// The problems of the stored templates, and the errors of the rest unless they may follow from known ones.
    ///
    /// The rest has warnings only of what the gateway did too, and `tandem check` gives those.
    pub(crate) fn check(&self, has_known_errors: bool) -> impl Iterator<Item = Problem> + use<> {
        let originals = self.originals.clone();
        tandem_config::parse(&self.source).problems.into_iter().filter_map(move |problem| {
            match originals.get(&problem.file) {
                Some(original) => Some(Problem { file: original.clone(), ..problem }),
                None => (problem.severity == Severity::Error && !has_known_errors).then_some(problem),
            }
        })
    }
}

/// A site as far as it has been written.
struct Writer<'a> {
    gateway: &'a Gateway,
    findings: &'a mut Findings,
    name: String,
    toml: Toml,
    points: PointList,
    words_read_whole: BTreeSet<u32>,
    written: Written,
}

pub(crate) fn write(gateway: &Gateway, folder: Folder<'_>, options: &Options, findings: &mut Findings) -> Written {
    let mut writer = Writer {
        gateway,
        findings,
        name: site_name(&gateway.name),
        toml: Toml::default(),
        points: PointList::default(),
        words_read_whole: BTreeSet::new(),
        written: Written::default(),
    };
    writer.write_top();
    writer.write_route(options.listen);
    writer.write_monitors();
    writer.write_commands();
    writer.write_time_server();
    if gateway.slave.is_on_bus() {
        writer.write_device(&options.serial);
        writer.write_data_map();
        writer.write_mail(folder);
        writer.complete_words();
    } else {
        writer.note_lack_of_device();
    }
    let Writer { toml, points, mut written, .. } = writer;
    written.source.settings = toml.finish();
    written.source.files.insert(POINTS_FILE.into(), points.to_csv());
    written
}

impl Writer<'_> {
    fn write_top(&mut self) {
        if !self.gateway.name.is_empty() {
            self.toml.comment(&self.gateway.name);
        }
        self.toml.comment(&format!("Imported from a ProLinx gateway. {DIFFERENCES_FILE} says what differs."));
        self.toml.set("format", 1).text("name", &self.name).text("points", POINTS_FILE);
        self.write_time_source();
        self.toml.table("node.a");
        self.toml
            .comment("For a redundant pair, add [node.b], and give each node a `bus` such as [\"192.0.2.1:7447\"].");
        self.toml.comment("Then write `tls = true` below `format`, and run `tandem certs` on this folder.");
        self.toml.text("api", "127.0.0.1:8081").text("data", "data/a");
    }
}

/// One that can also be a mail account.
fn site_name(module_name: &str) -> String {
    let words = module_name.split(|c: char| !c.is_alphanumeric());
    let words = words.map(|word| word.replace(|c: char| !c.is_ascii(), "")).filter(|word| !word.is_empty());
    let name = words.collect::<Vec<_>>().join("-").to_lowercase();
    match name[..name.len().min(MAX_NAME_BYTES)].trim_end_matches('-') {
        "" => "gateway".into(),
        name => name.into(),
    }
}
