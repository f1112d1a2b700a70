//! Whose a certificate is.

use std::{fmt, time::SystemTime};

use x509_parser::{
    certificate::X509Certificate, extensions::GeneralName, prelude::FromDer, x509::AttributeTypeAndValue,
};

/// What a certificate says of its holder. A part that it lacks is empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// The common name.
    pub name: String,
    /// The organisational unit.
    pub unit: String,
    /// The organisation.
    pub organisation: String,
    /// When the certificate becomes valid.
    pub begins: SystemTime,
    /// When it expires.
    pub expires: SystemTime,
    pub(super) is_authority: bool,
    dns_names: Vec<String>,
}

fn first<'a>(mut values: impl Iterator<Item = &'a AttributeTypeAndValue<'a>>) -> String {
    values.next().and_then(|value| value.as_str().ok()).unwrap_or_default().into()
}

impl Identity {
    /// Reads a certificate in DER, without judging it.
    pub fn of(certificate: &[u8]) -> Option<Self> {
        let (_, certificate) = X509Certificate::from_der(certificate).ok()?;
        let (subject, validity) = (certificate.subject(), certificate.validity());
        let others = certificate.subject_alternative_name().ok()?;
        let dns_name =
            |name: &GeneralName<'_>| if let GeneralName::DNSName(name) = *name { Some(name.into()) } else { None };
        Some(Self {
            name: first(subject.iter_common_name()),
            unit: first(subject.iter_organizational_unit()),
            organisation: first(subject.iter_organization()),
            begins: validity.not_before.to_datetime().into(),
            expires: validity.not_after.to_datetime().into(),
            is_authority: certificate.is_ca(),
            dns_names: others.iter().flat_map(|names| &names.value.general_names).filter_map(dns_name).collect(),
        })
    }

    /// Whether `names` has `*`, or its common name or one of its DNS names in any letter case.
    pub fn is_among(&self, names: &[String]) -> bool {
        let is_own =
            |name: &String| self.dns_names.iter().chain([&self.name]).any(|own| own.eq_ignore_ascii_case(name));
        names.iter().any(|name| name == "*" || is_own(name))
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = self.dns_names.first().filter(|_| self.name.is_empty()).unwrap_or(&self.name);
        write!(f, "{:?}", &name[..name.floor_char_boundary(100)])
    }
}
