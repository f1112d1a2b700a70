//! Routes that send reports by e-mail.

mod format;
mod tags;
mod template;

use std::{net::Ipv4Addr, time::Duration};

use tandem_points::{Class, Kind, Lane, PointId};
use toml::de::DeValue;

use self::template::Scope;
pub use self::{
    format::Format,
    tags::{WordUse, words_in},
    template::{Piece, Source, Template},
};
use crate::{
    DeviceProtocol, Problem, RouteProtocol, TimeZone,
    problem::{self, Flaw, quoted},
    protection::secret_file,
    settings::{Draft, Section, value},
    source::Files,
};

const MAX_REPORTS: usize = 100;
const MAX_RECIPIENTS: usize = 20;
const MAX_TEMPLATE_MEGABYTES: u64 = 1;

/// One mail server, and what is sent through it.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// The sender's address.
    pub from: String,
    /// Whether STARTTLS must succeed.
    pub is_encrypted: bool,
    /// The file in the secrets folder with the certificates to trust, if not the host's.
    pub authority: Option<String>,
    /// The user, and the file in the secrets folder with its password.
    pub login: Option<(String, String)>,
    /// How long one try may take.
    pub timeout: Duration,
    /// The pause between tries.
    pub retry: Duration,
    /// That of the dates and times in reports.
    pub time_zone: TimeZone,
    /// In file order.
    pub reports: Vec<Report>,
    /// What is yet to be tied to points. A finished site has none.
    sketch: Option<Sketch>,
}

/// What is sent when a point takes a value.
#[derive(Clone, Debug, PartialEq)]
pub struct Report {
    /// Its name in the site file.
    pub name: String,
    /// That point.
    pub trigger: PointId,
    /// That value.
    pub equals: f64,
    /// Who gets it.
    pub to: Vec<String>,
    /// What it says.
    pub template: Template,
    kind: Kind,
}

/// The keys that name things in other files, each with its line.
#[derive(Clone, Debug, PartialEq)]
struct Sketch {
    has_own_zone: bool,
    words: Option<(String, usize)>,
    reports: Vec<(String, ReportSketch)>,
}

#[derive(Clone, Debug, PartialEq)]
struct ReportSketch {
    trigger: (String, usize),
    equals: (f64, usize),
    to: Vec<String>,
    template: String,
}

/// Takes only what can go in an envelope and a header as it is.
fn read_address(value: &DeValue<'_>) -> Result<String, Flaw> {
    let text = value::text(value)?.trim();
    let is_dotted = |part: &str, signs: &str| {
        let is_sound = |atom: &str| atom.chars().all(|c| c.is_ascii_alphanumeric() || signs.contains(c));
        part.split('.').all(|atom| (1..=63).contains(&atom.len()) && is_sound(atom))
    };
    let is_host = |host: &str| match host.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
        Some(literal) => literal.parse::<Ipv4Addr>().is_ok(),
        None => is_dotted(host, "-"),
    };
    match text.split_once('@') {
        Some((user, host)) if text.len() <= 254 && is_dotted(user, "!#$%&'*+-/=?^_`{|}~") && is_host(host) => {
            Ok(text.into())
        }
        _ => Err(Flaw::new(format!("{} is no e-mail address", quoted(text)), "write it like \"duty@example.org\"")),
    }
}

impl Settings {
    pub(crate) fn read(section: &mut Section<'_>, files: &Files<'_>) -> Self {
        let ways = [("starttls", true), ("none", false)];
        let is_encrypted = section.optional("encryption", value::word("encryption", &ways)).unwrap_or(true);
        section.needs(&["authority", "user"], is_encrypted, "encryption");
        section.needs(&["user"], section.has("password"), "`password`");
        section.needs(&["password"], section.has("user"), "`user`");
        let (user, password) = (section.optional("user", value::text), section.optional("password", secret_file));
        let reports = section.each("report", |_, section| ReportSketch::read(section, files));
        if reports.is_empty() {
            section.warn(
                "report",
                Flaw::new("the route has no reports", "add a section such as [route.mail.report.alarm]"),
            );
        } else if reports.len() > MAX_REPORTS {
            section.error("report", Flaw::new(format!("there are more than {MAX_REPORTS}"), "add a second route"));
        }
        let reports = reports.into_iter().take(MAX_REPORTS).filter_map(|(name, it)| Some((name, it?))).collect();
        let words = section.optional("words", value::text).map(|name| (name.into(), section.line_of("words")));
        Self {
            from: section.required("from", "from = \"riverside@example.org\"", read_address).unwrap_or_default(),
            is_encrypted,
            authority: section.optional("authority", secret_file),
            login: user.map(String::from).zip(password),
            timeout: section.optional("timeout", value::duration("100ms", "10m")).unwrap_or(Duration::from_secs(30)),
            retry: section.optional("retry", value::duration("10ms", "24h")).unwrap_or(Duration::from_mins(1)),
            time_zone: section.optional("time_zone", value::time_zone).unwrap_or(TimeZone::UTC),
            reports: Vec::new(),
            sketch: Some(Sketch { has_own_zone: section.has("time_zone"), words, reports }),
        }
    }

    /// The files that it needs in the secrets folder, each with whether it is private.
    pub fn secrets(&self) -> impl Iterator<Item = (&str, bool)> {
        let password = self.login.iter().map(|(_, file)| (&**file, true));
        password.chain(self.authority.as_deref().map(|file| (file, false)))
    }

    pub(crate) fn event_lanes(&self) -> Vec<(PointId, Lane)> {
        let mut lanes: Vec<_> = self.reports.iter().map(|it| (it.trigger, Lane::new(it.kind, Class::One))).collect();
        lanes.sort_by_key(|&(point, _)| point);
        lanes.dedup();
        lanes
    }

    pub(crate) fn renumber(&mut self, new_id: impl Fn(PointId) -> PointId) {
        for Report { trigger, template, .. } in &mut self.reports {
            template.sources.iter_mut().map(|it| &mut it.point).chain([trigger]).for_each(|id| *id = new_id(*id));
        }
    }
}

impl ReportSketch {
    fn read(section: &mut Section<'_>, files: &Files<'_>) -> Option<Self> {
        let trigger = section.required("trigger", "trigger = \"overflow\"", value::text);
        let number =
            |value: &DeValue<'_>| value.as_bool().map_or_else(|| value::number(value), |is_on| Ok(is_on.into()));
        let equals = section.required("equals", "equals = 1", number);
        let to = section.required("to", "to = [\"duty@example.org\"]", value::list(read_address));
        if to.as_ref().is_some_and(|to| to.len() > MAX_RECIPIENTS) {
            section
                .error("to", Flaw::new(format!("there are more than {MAX_RECIPIENTS}"), "send to a group's address"));
        }
        let template = section.required("template", "template = \"alarm.txt\"", value::inner_file(files));
        Some(Self {
            trigger: (trigger?.into(), section.line_of("trigger")),
            equals: (equals?, section.line_of("equals")),
            to: to?,
            template: template?,
        })
    }
}

/// Ties the reports of every route to the points, and adds their templates to `source`.
pub(crate) fn finish(draft: &mut Draft, files: &Files<'_>, source: &mut crate::Source) -> Vec<Problem> {
    let (mut of_settings, mut of_templates) = (problem::Report::new(&files.path(None)), Vec::new());
    for place in 0..draft.routes.len() {
        let Some(sketch) = settings_at(draft, place).and_then(|settings| settings.sketch.take()) else { continue };
        let device = sketch.words.as_ref().and_then(|(name, line)| of_settings.accept(*line, find_slave(draft, name)));
        let (scope, mut reports) = (Scope::new(draft, device), Vec::new());
        for (name, ReportSketch { trigger, equals, to, template: path }) in sketch.reports {
            let mut of_template = problem::Report::new(&files.path(Some(&path)));
            let text = files.read(Some(&path), MAX_TEMPLATE_MEGABYTES, &mut of_template).unwrap_or_default();
            let template = Template::read(&text, format!("{}: {name}", draft.name), &scope, &mut of_template);
            source.files.insert(path, text);
            let new: Vec<_> = of_template.finish().into_iter().filter(|it| !of_templates.contains(it)).collect();
            of_templates.extend(new);
            let Some(row) = of_settings.accept(trigger.1, scope.row_of(&trigger.0)) else { continue };
            let crate::Point { id, kind, .. } = draft.points[row];
            let unfit =
                |error| Flaw::new(format!("the trigger is never that: {error}"), "give a value that it can have");
            of_settings.accept(equals.1, kind.check(equals.0).map_err(unfit));
            reports.push(Report { name, trigger: id, equals: equals.0, to, template, kind });
        }
        let zone = draft.time_zone.clone();
        let settings = settings_at(draft, place).expect("it has had a sketch");
        settings.reports = reports;
        if !sketch.has_own_zone {
            settings.time_zone = zone;
        }
    }
    [of_settings.finish(), of_templates].concat()
}

fn settings_at(draft: &mut Draft, place: usize) -> Option<&mut Settings> {
    if let RouteProtocol::Mail(settings) = &mut draft.routes[place].1.as_mut()?.protocol {
        Some(settings)
    } else {
        None
    }
}

fn find_slave<'a>(draft: &'a Draft, name: &str) -> Result<(&'a str, &'a crate::profibus::Settings), Flaw> {
    let slaves = draft.devices.iter().filter_map(|(name, device)| match &device.as_ref()?.protocol {
        DeviceProtocol::Profibus(settings) => Some((&**name, settings)),
        _ => None,
    });
    let found = slaves.clone().find(|(known, _)| known.eq_ignore_ascii_case(name));
    found.ok_or_else(|| Flaw::unknown("PROFIBUS device", name, slaves.map(|(name, _)| name)))
}
