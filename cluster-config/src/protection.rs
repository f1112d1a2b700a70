//! Who may use a port on an IP network, and how they prove it.

use std::net::IpAddr;

use ipnetwork::IpNetwork;
use toml::de::DeValue;

use crate::{
    Network, Transport,
    problem::{Flaw, quoted},
    settings::{Section, value},
};

/// What guards a port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Protection {
    /// Who may call it.
    pub admission: Admission,
    /// The most requests a second from one address.
    pub request_rate: Option<u32>,
    /// Its TLS, if it has that.
    pub tls: Option<Tls>,
}

/// TLS with a certificate at each end.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tls {
    /// This end's.
    pub files: TlsFiles,
    /// The names of which the other end's certificate must have one. `*` is any.
    pub peers: Vec<String>,
}

/// Two files in a node's secrets folder.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TlsFiles {
    /// Its certificate chain and private key.
    pub certificate: String,
    /// The certificates that it trusts.
    pub authority: String,
}

impl TlsFiles {
    /// Those that `tandem certs` makes.
    pub fn of_site() -> Self {
        Self { certificate: "node.pem".into(), authority: "authority.pem".into() }
    }
}

impl Protection {
    /// `network` is what the port does, unless that has an error.
    pub(crate) fn read(section: &mut Section<'_>, network: Option<&Network>) -> Self {
        section.needs(&["allow", "request_rate"], section.has("listen"), "`listen`");
        let is_tcp = network.is_none_or(|network| network.transport == Transport::Tcp);
        let has_tls = section.optional("tls", value::boolean).unwrap_or(false);
        if has_tls && !is_tcp {
            section.error("tls", Flaw::new("datagrams cannot have TLS", "remove `transport`, or use TCP only"));
        }
        section.needs(&["tls_peers", "tls_certificate", "tls_authority"], has_tls, "`tls = true`");
        let peers = if has_tls {
            section.required("tls_peers", "tls_peers = [\"scada\"]", value::list(peer_name))
        } else {
            section.optional("tls_peers", value::list(peer_name))
        };
        let usual = TlsFiles::of_site();
        let files = TlsFiles {
            certificate: section.optional("tls_certificate", secret_file).unwrap_or(usual.certificate),
            authority: section.optional("tls_authority", secret_file).unwrap_or(usual.authority),
        };
        Self {
            admission: Admission::read(section),
            request_rate: section.optional("request_rate", value::integer(1..=1_000_000)),
            tls: has_tls.then(|| Tls { files, peers: peers.unwrap_or_default() }),
        }
    }
}

/// A name in a certificate.
pub(crate) fn peer_name(value: &DeValue<'_>) -> Result<String, Flaw> {
    let name = value::text(value)?.trim();
    if (1..=255).contains(&name.len()) && !name.contains(char::is_control) && (name == "*" || !name.contains('*')) {
        return Ok(name.into());
    }
    let cure = "write the whole common name or DNS name of a certificate, or \"*\" for any";
    Err(Flaw::new(format!("{} is no name of a certificate", quoted(name)), cure))
}

/// The name of a file in each node's secrets folder. The error does not repeat what may be the secret itself.
pub(crate) fn secret_file(value: &DeValue<'_>) -> Result<String, Flaw> {
    let name = value::text(value)?.trim();
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    if is_plain && name.len() <= 64 && name.contains('.') && !name.starts_with('.') {
        return Ok(name.into());
    }
    let cure = "keep the secret in a file in each node's `secrets` folder, and name that, such as \"scada.key\"";
    Err(Flaw::new("this is no file name with an ending and without a folder", cure))
}

/// The source addresses that may connect.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Admission(Option<Vec<IpNetwork>>);

impl Admission {
    /// Whether `address` is one.
    pub fn admits(&self, address: IpAddr) -> bool {
        self.0.as_ref().is_none_or(|listed| listed.iter().any(|network| network.contains(address.to_canonical())))
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let reaches_into = |one: &Self, two: &Self| {
            one.0.as_ref().is_none_or(|listed| listed.iter().any(|network| two.admits(network.network())))
        };
        reaches_into(self, other) || reaches_into(other, self)
    }

    pub(crate) fn read(section: &mut Section<'_>) -> Self {
        let network = |value: &DeValue<'_>| {
            let text = value::text(value)?.trim();
            // The parser of networks would fill in what "192.0.2" leaves out.
            let is_whole = text.split('/').next().is_some_and(|address| address.parse::<IpAddr>().is_ok());
            let cure = "write one such as \"192.0.2.7\" or \"192.0.2.0/24\"";
            let network = text.parse().ok().filter(|_| is_whole);
            network.ok_or_else(|| Flaw::new(format!("{} is no IP address or prefix", quoted(text)), cure))
        };
        let listed = section.optional("allow", |value| match value.as_array() {
            Some(items) if items.is_empty() => Ok(Vec::new()),
            _ => value::list(network)(value),
        });
        if listed.as_ref().is_some_and(Vec::is_empty) {
            section.warn("allow", Flaw::new("it admits nobody", "list the master's addresses, or remove the key"));
        }
        Self(listed)
    }
}
