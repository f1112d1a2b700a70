//! `tandem certs`: a site's authority, and the certificates of its nodes and their peers.

use std::{
    collections::BTreeSet,
    io::{Write, stdout},
    net::{IpAddr, Ipv4Addr},
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use anyhow::{Context, Result, anyhow, ensure};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose,
};
use tandem_config::{Exposure, Site, TlsFiles};
use tandem_ports::Credentials;

use super::{private, site};
use crate::node::secrets::{NODE_UNIT, read_secret};

const DAY: Duration = Duration::from_hours(24);
const AUTHORITY_DAYS: u32 = 30 * 365;
/// The authority's certificate and key. No node needs it.
const AUTHORITY_KEY: &str = "authority.key";

#[derive(Debug, clap::Args)]
pub(crate) struct Certs {
    /// The site's TOML file, or its folder
    site: PathBuf,
    /// The folder of the authority, in which each node gets its own; the default is `secrets` beside the site
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Make a certificate for this master, device or subscriber, and none for the nodes
    #[arg(long, value_name = "NAME", group = "task")]
    peer: Vec<String>,
    /// Make a certificate only for this node
    #[arg(long, value_name = "NAME", group = "task")]
    node: Vec<String>,
    /// Begin to replace the authority: make a new one, and have the nodes trust both
    #[arg(long, group = "task")]
    new_authority: bool,
    /// End that, once every certificate is from the new one: have the nodes trust it alone
    #[arg(long, group = "task")]
    drop_old_authorities: bool,
    /// How long the certificates last
    #[arg(long, default_value_t = 825, value_parser = clap::value_parser!(u32).range(1..=7300))]
    days: u32,
}

fn parameters(site: &Site, (unit, name): (&str, &str), hosts: Vec<String>, days: u32) -> Result<CertificateParams> {
    let (mut parameters, mut subject) = (CertificateParams::new(hosts)?, DistinguishedName::new());
    subject.push(DnType::OrganizationName, &*site.name);
    subject.push(DnType::OrganizationalUnitName, unit);
    subject.push(DnType::CommonName, name);
    parameters.distinguished_name = subject;
    // Clocks differ.
    (parameters.not_before, parameters.not_after) =
        ((SystemTime::now() - DAY).into(), (SystemTime::now() + days * DAY).into());
    Ok(parameters)
}

fn read(path: &Path, is_private: bool) -> Result<String> {
    read_secret(path, is_private).map_err(anyhow::Error::msg)
}

struct Authority {
    issuer: Issuer<'static, KeyPair>,
    /// In PEM form.
    certificate: String,
}

impl Authority {
    fn make(site: &Site, folder: &Path) -> Result<Self> {
        // Two of them must not have one name.
        let name = format!("Tandem authority {:08x}", getrandom::u32().map_err(|error| anyhow!("{error}"))?);
        let (mut parameters, key) =
            (parameters(site, ("authority", &name), Vec::new(), AUTHORITY_DAYS)?, KeyPair::generate()?);
        parameters.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        parameters.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        private::write(&folder.join(AUTHORITY_KEY), &(key.serialize_pem() + &parameters.self_signed(&key)?.pem()))?;
        Self::load(folder)
    }

    fn load(folder: &Path) -> Result<Self> {
        let path = folder.join(AUTHORITY_KEY);
        let (text, damaged) = (read(&path, true)?, || format!("{} is not as `tandem certs` wrote it", path.display()));
        let (key, certificate) = text.split_at(text.find("-----BEGIN CERTIFICATE").with_context(damaged)?);
        let issuer = KeyPair::from_pem(key).and_then(|key| Issuer::from_ca_cert_pem(certificate, key));
        Ok(Self { issuer: issuer.ok().with_context(damaged)?, certificate: certificate.into() })
    }

    /// Gives a certificate and its key, for either end of a connection.
    fn issue(&self, mut parameters: CertificateParams) -> Result<String> {
        (parameters.is_ca, parameters.use_authority_key_identifier_extension) = (IsCa::ExplicitNoCa, true);
        parameters.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        parameters.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        let key = KeyPair::generate()?;
        Ok(parameters.signed_by(&key, &self.issuer)?.pem() + &key.serialize_pem())
    }
}

/// The names and addresses by which others may know the node `here`.
fn hosts(site: &Site, here: usize) -> Vec<String> {
    let node = &site.nodes[here];
    let ports = site.ports().filter_map(|(port, _)| port.on(here)?.network()?.listen);
    let addresses = node.bus.iter().copied().chain([node.api]).chain(ports).map(|address| address.ip());
    let addresses =
        addresses.map(|address| if address.is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { address });
    let addresses: BTreeSet<IpAddr> = addresses.collect();
    let local = addresses.iter().any(IpAddr::is_loopback).then(|| "localhost".into());
    addresses.iter().map(IpAddr::to_string).chain(local).chain(node.host_names.iter().cloned()).collect()
}

impl Certs {
    pub(crate) fn run(&self) -> Result<()> {
        let ((site, _), files) = (site::load(&self.site)?, TlsFiles::of_site());
        let folder =
            self.out.clone().unwrap_or_else(|| tandem_config::settings_file(&self.site).with_file_name("secrets"));
        let named =
            self.node.iter().map(|name| site.find_node(name).with_context(|| format!("the site has no node {name:?}")));
        let (named, mut lines) = (named.collect::<Result<Vec<_>>>()?, Vec::new());
        let (authority, trusted) = self.open_authority(&site, &folder, &mut lines)?;
        for name in &self.peer {
            let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
            ensure!(
                is_plain && (1..=64).contains(&name.len()),
                "{name:?} cannot be a name; use up to 64 letters, digits and - _ ."
            );
            let path = folder.join("peers").join(format!("{name}.pem"));
            private::write(
                &path,
                &authority.issue(parameters(&site, ("peer", name), vec![name.clone()], self.days)?)?,
            )?;
            lines.push(format!(
                "wrote {}: give it to {name}, with {}",
                path.display(),
                folder.join(&files.authority).display()
            ));
        }
        for (here, node) in site
            .nodes
            .iter()
            .enumerate()
            .filter(|(here, _)| self.peer.is_empty() && (named.is_empty() || named.contains(here)))
        {
            let (own, is_renewal) = (folder.join(&node.name), !self.new_authority && !self.drop_old_authorities);
            private::write(&own.join(&files.authority), &trusted)?;
            if is_renewal {
                let certificate =
                    authority.issue(parameters(&site, (NODE_UNIT, &node.name), hosts(&site, here), self.days)?)?;
                private::write(&own.join(&files.certificate), &certificate)?;
            }
            lines.push(format!("wrote {}: node {} reads it as {}", own.display(), node.name, node.secrets.display()));
        }
        if site.exposure != Exposure::Tls && self.peer.is_empty() {
            lines.push("the bus and the API use them once the site has `tls = true`".into());
        }
        Ok(writeln!(stdout(), "{}", lines.join("\n"))?)
    }

    /// Gives it, and the certificates of all that are to be trusted.
    fn open_authority(&self, site: &Site, folder: &Path, lines: &mut Vec<String>) -> Result<(Authority, String)> {
        let (key, list) = (folder.join(AUTHORITY_KEY), folder.join(TlsFiles::of_site().authority));
        let has_certificates =
            || site.nodes.iter().any(|node| folder.join(&node.name).join(TlsFiles::of_site().certificate).exists());
        let is_first = !key.exists() && !list.exists() && !has_certificates();
        let cure = "run this where it is, or give --new-authority if it is lost";
        ensure!(
            is_first || self.new_authority || key.exists(),
            "there are certificates, but {} is not here; {cure}",
            key.display()
        );
        // If the list is lost, a node's copy is as good.
        let copies = site.nodes.iter().map(|node| folder.join(&node.name).join(TlsFiles::of_site().authority));
        let known = [list.clone()].into_iter().chain(copies).find(|path| path.exists() && !self.drop_old_authorities);
        let earlier = known.map(|path| read(&path, false)).transpose()?.unwrap_or_default();
        let authority = if is_first || self.new_authority {
            lines.push(format!("made the authority: keep {} safe, and off the nodes", key.display()));
            Authority::make(site, folder)?
        } else {
            Authority::load(folder)?
        };
        let trusted =
            if earlier.contains(&authority.certificate) { earlier } else { authority.certificate.clone() + &earlier };
        for node in site.nodes.iter().filter(|_| self.drop_old_authorities) {
            let own = read(&folder.join(&node.name).join(TlsFiles::of_site().certificate), true)?;
            let is_new = Credentials::from_pem(&own, &trusted).is_ok_and(|it| it.check(&it.proof()).is_ok());
            ensure!(is_new, "node {} has no certificate from the new authority; run `tandem certs` first", node.name);
        }
        private::write(&list, &trusted)?;
        Ok((authority, trusted))
    }
}
