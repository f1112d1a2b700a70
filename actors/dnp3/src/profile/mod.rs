//! A route's device profile, in the XML form of the DNP Users Group.

pub(crate) mod table;

use std::time::Duration;

use quick_xml::escape::escape;
use tandem_config::{
    Address, Site, Transport,
    dnp3::{Confirm, Point, PointClass, Settings},
};
use tandem_points::{Class, Kind, PointId};

use crate::{
    outstation::MAX_CONTROLS,
    transport::MAX_FRAGMENT_BYTES,
    variation::{Group, Topic},
};

/// The profile of the route with `settings`, whose port is at `address`.
pub fn profile(site: &Site, settings: &Settings, address: &Address) -> String {
    let describe = |id| site.point(id).map(tandem_config::Point::labels).unwrap_or_default();
    Profile { settings, port: address, class_of: &Point::event_class, describe: &describe }.to_xml()
}

pub(crate) struct Profile<'a> {
    pub(crate) settings: &'a Settings,
    pub(crate) port: &'a Address,
    pub(crate) class_of: &'a dyn Fn(&Point) -> Option<Class>,
    /// Gives a point's name, description and units.
    pub(crate) describe: &'a dyn Fn(PointId) -> [String; 3],
}

/// An element, written on lines of its own.
type Element = Vec<String>;

fn group(name: &str, children: impl IntoIterator<Item = Element>) -> Element {
    let inner = children.into_iter().flatten().map(|line| format!("  {line}"));
    [format!("<{name}>")].into_iter().chain(inner).chain([format!("</{name}>")]).collect()
}

fn text(name: &str, value: &(impl ToString + ?Sized)) -> Element {
    // XML has no way to write most control characters.
    let value = value.to_string().replace(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}'), " ");
    vec![format!("<{name}>{}</{name}>", escape(&value))]
}

/// A setting that is a number or a text.
fn value(name: &str, value: &(impl ToString + ?Sized)) -> Element {
    vec![format!("<{name}><currentValue>{}</currentValue></{name}>", text("value", value).concat())]
}

/// A setting that is one of several, each an element's name.
fn choice(name: &str, chosen: &str) -> Element {
    vec![format!("<{name}><currentValue><{chosen}/></currentValue></{name}>")]
}

fn millis(name: &str, time: Duration) -> Element {
    value(name, &time.as_millis())
}

impl Profile<'_> {
    pub(crate) fn to_xml(&self) -> String {
        let configuration = [self.device(), self.port(), self.link(), self.application(), self.outstation()]
            .into_iter()
            .chain(self.unsolicited());
        let device = group("referenceDevice", [group("configuration", configuration), implementation(), self.points()]);
        let header = group("documentHeader", [text("documentName", "Tandem DNP3 device profile")]);
        let mut lines = group("DNP3DeviceProfileDocument", [header, device]);
        lines[0] = r#"<DNP3DeviceProfileDocument xmlns="http://www.dnp3.org/DNP3/DeviceProfile/April2016" schemaVersion="2.11.00">"#.into();
        format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{}\n", lines.join("\n"))
    }

    fn device(&self) -> Element {
        let name = Some(&*self.settings.device_name).filter(|name| !name.is_empty()).unwrap_or("Tandem");
        let connection = if let Address::Serial(_) = self.port { "serial" } else { "network" };
        group(
            "deviceConfig",
            [
                choice("deviceFunction", "outstation"),
                value("vendorName", "The Tandem project"),
                value("deviceName", name),
                value("softwareVersion", env!("CARGO_PKG_VERSION")),
                choice("connectionsSupported", connection),
            ],
        )
    }

    fn port(&self) -> Element {
        if let Address::Serial(serial) = self.port {
            return group("serialConfig", [value("portName", &serial.path), value("baudRate", &serial.baud)]);
        }
        let network = self.port.network().unwrap_or_default();
        let end_point = match (network.transport, network.listen, &network.connect) {
            (Transport::Udp, ..) => "udpDatagram",
            (_, Some(_), Some(_)) => "tcpDual",
            (_, Some(_), None) => "tcpListening",
            (_, None, _) => "tcpInitiating",
        };
        let listening =
            |name, unless| network.listen.filter(|_| network.transport != unless).map(|at| value(name, &at.port()));
        let settings = [
            Some(choice("typeOfEndPoint", end_point)),
            network.listen.map(|at| value("ipAddress", &at.ip())),
            listening("tcpListenPort", Transport::Udp),
            self.settings.link.keep_alive.map(|time| millis("tcpKeepAliveTimer", time)),
            listening("localUDPPort", Transport::Tcp),
        ];
        group("networkConfig", settings.into_iter().flatten())
    }

    fn link(&self) -> Element {
        let link = &self.settings.link;
        let confirm = match link.confirm {
            Confirm::Never => "never",
            Confirm::Sometimes => "sometimes",
            Confirm::Always => "always",
        };
        group(
            "linkConfig",
            [
                value("dataLinkAddress", &link.address),
                choice(
                    "sourceAddressValidation",
                    if self.settings.peers.is_empty() { "alwaysSingleAddress" } else { "alwaysMultipleAddresses" },
                ),
                value("expectedSourceAddress", &link.master),
                choice("selfAddressSupport", "no"),
                choice("sendsConfirmedUserDataFrames", confirm),
                millis("linkLayerConfirmTimeout", link.timeout),
                value("maxDataLinkRetries", &link.retries),
                value("maxTransmittedFrameSize", &link.frame_size),
                value("maxReceivedFrameSize", &292),
            ],
        )
    }

    fn application(&self) -> Element {
        group(
            "applConfig",
            [
                value("maxTransmittedFragmentSize", &self.settings.fragment_size),
                value("maxReceivedFragmentSize", &MAX_FRAGMENT_BYTES),
                value("maxObjectsInCROBControlRequest", &MAX_CONTROLS),
                value("maxObjectsInAnalogOutputControlRequest", &MAX_CONTROLS),
            ],
        )
    }

    fn outstation(&self) -> Element {
        group(
            "outstationConfig",
            [
                millis("applicationLayerConfirmTimeout", self.settings.timeout),
                choice("eventBufferOverflowBehavior", "discardOldest"),
                choice("sendsMultiFragmentResponses", "yes"),
            ],
        )
    }

    fn unsolicited(&self) -> Vec<Element> {
        let Some(rules) = self.settings.unsolicited else {
            return vec![group("unsolicitedConfig", [choice("supportsUnsolicitedReporting", "off")])];
        };
        let general = [
            choice("supportsUnsolicitedReporting", "on"),
            value("masterDataLinkAddress", &self.settings.link.master),
            millis("unsolicitedResponseConfirmationTimeout", self.settings.timeout),
            value("maxUnsolicitedRetries", &(rules.attempts - 1)),
        ];
        let classes = ["One", "Two", "Three"];
        let counts = classes
            .iter()
            .zip(rules.counts)
            .filter(|&(_, count)| count > 0)
            .map(|(class, count)| value(&format!("numberOfClass{class}Events"), &count));
        let delays = classes.map(|class| millis(&format!("holdTimeAfterClass{class}Event"), rules.delay));
        vec![group("unsolicitedConfig", general), group("unsolicitedResponseTriggerConditions", counts.chain(delays))]
    }

    fn points(&self) -> Element {
        let lists = [
            (Kind::Binary, "binaryInput"),
            (Kind::Double, "doubleBitInput"),
            (Kind::BinaryOutput, "binaryOutput"),
            (Kind::Counter, "counter"),
            (Kind::Analog, "analogInput"),
            (Kind::AnalogOutput, "analogOutput"),
        ];
        let list = |(kind, name)| {
            let mut points: Vec<_> = self.settings.points.iter().filter(|point| point.kind == kind).collect();
            points.sort_by_key(|point| point.index);
            points.first()?;
            Some(group(
                &format!("{name}Points"),
                [group("dataPoints", points.into_iter().map(|point| group(name, self.point(point))))],
            ))
        };
        group("dataPointsList", lists.into_iter().filter_map(list))
    }

    fn point(&self, point: &Point) -> impl Iterator<Item = Element> {
        let [name, description, units] = (self.describe)(point.id);
        let variation = |name, topic| Group::of(point.kind, topic).map(|group| text(name, &group.usual_for(point).id));
        let class = (self.class_of)(point).map_or("none", |class| ["one", "two", "three"][class as usize]);
        let fields = [
            Some(text("index", &point.index)),
            Some(text("name", &name)),
            (!description.is_empty()).then(|| text("description", &description)),
            variation("defaultStaticVariation", Topic::Value),
            variation("defaultEventVariation", Topic::Event),
            Some(text(if point.kind == Kind::Counter { "counterEventClass" } else { "changeEventClass" }, class)),
            Some(text("includedInClass0Response", if point.class == PointClass::Local { "never" } else { "always" })),
            (point.kind.is_analog() && !units.is_empty()).then(|| text("units", &units)),
        ];
        fields.into_iter().flatten()
    }
}

fn implementation() -> Element {
    let uses = |name, function: &u8, qualifiers: &[u8]| {
        group(
            name,
            [text("functionCode", function)]
                .into_iter()
                .chain(qualifiers.iter().map(|code| text("qualifierCode", code))),
        )
    };
    let mut entries = Vec::new();
    for row in table::rows() {
        for variation in &row.variations {
            let head = [text("objectGroup", &row.group), text("variation", variation), text("description", row.name)];
            let requests = row
                .requests
                .iter()
                .flat_map(|(functions, qualifiers)| functions.iter().map(|code| uses("request", code, qualifiers)));
            let responses = row
                .response
                .iter()
                .flat_map(|(functions, qualifiers)| functions.iter().map(|code| uses("response", code, qualifiers)));
            entries.extend(
                requests.chain(responses).map(|way| group("supportedVariation", head.clone().into_iter().chain([way]))),
            );
        }
    }
    entries
        .extend(table::BARE_FUNCTIONS.iter().map(|code| group("supportedFunctionCode", [uses("request", code, &[])])));
    group("implementationTable", [group("table", entries)])
}
