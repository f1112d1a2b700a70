//! The header, and the identity that repeats part of it.

use jiff::civil::Date;

use super::node::{Node, filled, is_na, positive, word};
use crate::{
    Check, Header, Kind, Release,
    problem::{Flaw, quoted},
};

const ROOT: [&str; 3] = ["RootDeviceProfileID", "RootDeviceProfileVersion", "RootProfileReleaseDate"];
const OWN: [&str; 3] =
    ["ManufacturersDeviceProfileID", "ManufacturersDeviceProfileVersion", "ManufacturersDeviceProfileReleaseDate"];
const NOTES: [(&str, &str); 5] = [
    ("device", "DeviceDescription"),
    ("models", "ModelCompatibility"),
    ("software", "SoftwareCompatibility"),
    ("hardware", "HardwareCompatibility"),
    ("note", "AdditionalInformation"),
];
const INTERFACES: [&str; 10] = ["CSI", "HCI", "ISI", "API", "CMI", "ESI", "FSI", "MTI", "SEI", "USI"];

/// The ID, the version and the date, as far as they are given and sound.
type Stamp = (Option<String>, Option<u16>, Option<String>);

pub(super) fn read(head: &Node<'_>, body: &Node<'_>) -> Option<Header> {
    let identity = body.required_child("DeviceIdentity")?;
    // Nothing else marks a root.
    let is_root = identity.all(OWN[0]).iter().all(|id| is_na(id.text()));
    let stamp = (
        head.required("ProfileIdentification", if is_root { root_id } else { filled }),
        head.required("ProfileRevision", if is_root { version } else { loose_version }),
        head.optional("ProfileDate", date),
    );
    if stamp.1 == Some(0) {
        head.warn(Check::Version.flaw("V000 is a profile that has not been released", "ask its issuer for a release"));
    }
    check_frame(head);
    let mut header = Header {
        kind: Kind::Root,
        release: Release { id: stamp.0.clone().unwrap_or_default(), version: stamp.1.unwrap_or_default() },
        issuer: head.required("ProfileSource", filled).unwrap_or_default(),
        date: String::new(),
        description: head.required("ProfileName", filled).unwrap_or_default(),
        root: None,
        generic: read_handle(body),
        is_in_device: false,
        notes: NOTES.iter().map(|&(heading, name)| (heading, identity.prose(&[name]))).collect(),
        line: identity.line(),
    };
    header.notes.retain(|(_, note)| !is_na(note) && *note != header.description);
    let given = |name| identity.child(name).filter(|node| !is_na(node.text()));
    let root = ROOT.map(given);
    let read_root = |[id, number, day]: &[Option<Node<'_>>; 3]| {
        (
            id.as_ref().and_then(|id| id.value(root_id)),
            number.as_ref().and_then(|number| number.value(version)),
            day.as_ref().and_then(|day| day.value(date)),
        )
    };
    let copy = if is_root {
        if root[2].is_none() && head.all("ProfileDate").is_empty() {
            identity.miss(ROOT[2]);
        }
        identity.skip();
        read_root(&root)
    } else {
        if root.iter().any(Option::is_some) {
            ROOT.iter().zip(&root).filter(|(_, node)| node.is_none()).for_each(|(name, _)| identity.miss(name));
            let (id, version, _) = read_root(&root);
            header.root = Some(Release { id: id.unwrap_or_default(), version: version.unwrap_or_default() });
        }
        read_manufacturer(&identity, &mut header)
    };
    check_agreement(&identity, &stamp, &copy);
    header.date = stamp.2.or(copy.2).unwrap_or_default();
    header.generic =
        header.generic.filter(|generic| header.kind == Kind::Specific && Some(generic) != header.root.as_ref());
    Some(header)
}

fn read_manufacturer(identity: &Node<'_>, header: &mut Header) -> Stamp {
    identity.required("ManufacturerID", filled);
    identity.child("ManufacturersDeviceProfileDescription");
    let field = |name| match header.root {
        Some(_) => identity.required_child(name),
        None => identity.child(name).filter(|node| !is_na(node.text())),
    };
    let kinds = [("Generic", Kind::Generic), ("Device", Kind::Specific)];
    let kind = field("ProfileType").and_then(|node| node.value(word(Check::Header, &kinds)));
    let answers = [("Yes", true), ("No", false)];
    let is_in_device = field("ProfileAvailability").and_then(|node| node.value(word(Check::Header, &answers)));
    if header.root.is_some() {
        identity.required("DeviceDescription", filled);
    }
    (header.kind, header.is_in_device) = (kind.unwrap_or(Kind::Specific), is_in_device.unwrap_or(false));
    (identity.required(OWN[0], filled), identity.required(OWN[1], loose_version), identity.required(OWN[2], date))
}

/// The format has no place for a generic parent but this. Its location is never followed.
fn read_handle(body: &Node<'_>) -> Option<Release> {
    let handle = body.child("ExternalProfileHandle")?;
    handle.child("ProfileLocation");
    let id = handle.required("ProfileIdentification", filled);
    id.zip(handle.required("ProfileRevision", loose_version)).map(|(id, version)| Release { id, version })
}

/// What ISO 15745 asks of every profile, and nothing here needs.
fn check_frame(head: &Node<'_>) {
    head.required("ProfileClassID", word(Check::Header, &[("Device", ())]));
    head.child("AdditionalInformation");
    if let Some(reference) = head.required_child("ISO15745Reference") {
        reference.required("ISO15745Part", positive(Check::Header));
        reference.required("ISO15745Edition", positive(Check::Header));
        reference.required("ProfileTechnology", filled);
    }
    for interface in head.all("IASInterfaceType").iter().filter(|node| node.text().chars().count() != 4) {
        interface.value(word(Check::Header, &INTERFACES.map(|name| (name, ()))));
    }
}

fn check_agreement(identity: &Node<'_>, stamp: &Stamp, copy: &Stamp) {
    fn differ<T: PartialEq>(one: &Option<T>, other: &Option<T>) -> bool {
        one.is_some() && other.is_some() && one != other
    }
    let all = [
        ("ID", differ(&stamp.0, &copy.0)),
        ("version", differ(&stamp.1, &copy.1)),
        ("date", differ(&stamp.2, &copy.2)),
    ];
    for (what, _) in all.into_iter().filter(|&(_, differs)| differs) {
        let message = format!("`DeviceIdentity` and `ProfileHeader` differ in the profile's {what}");
        identity.error(Check::Header.flaw(message, "write the same in both"));
    }
}

fn digits(text: &str, count: usize) -> Option<u32> {
    text.parse().ok().filter(|_| text.len() == count && text.bytes().all(|byte| byte.is_ascii_digit()))
}

fn root_id(text: &str) -> Result<String, Flaw> {
    let is_sound = text.strip_prefix("P(").and_then(|rest| rest.split_once(')')).is_some_and(|(source, number)| {
        let has_both = source.split_once(' ').is_some_and(|(body, document)| !body.is_empty() && !document.is_empty());
        has_both && !source.contains('(') && digits(number, 5).is_some_and(|number| number > 0)
    });
    let cure = "write it like P(IEC 60947-5-2)10042; a manufacturer's profile has a `ManufacturersDeviceProfileID`";
    if is_sound { filled(text) } else { Err(Check::Header.flaw(format!("{} is no root's ID", quoted(text)), cure)) }
}

fn version(text: &str) -> Result<u16, Flaw> {
    let number = text.strip_prefix('V').and_then(|number| digits(number, 3)?.try_into().ok());
    number.ok_or_else(|| Check::Version.flaw(format!("{} is no version", quoted(text)), "write it like V001"))
}

/// The printed schema leaves the `V` out of a manufacturer's.
fn loose_version(text: &str) -> Result<u16, Flaw> {
    version(&format!("V{text}")).or_else(|_| version(text))
}

fn date(text: &str) -> Result<String, Flaw> {
    let date = text.parse::<Date>().ok().map(|date| date.to_string()).filter(|date| date == text && date.len() == 10);
    date.ok_or_else(|| Check::Date.flaw(format!("{} is no date", quoted(text)), "write it like 2025-06-16"))
}
