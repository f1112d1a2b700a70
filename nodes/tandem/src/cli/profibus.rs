//! `tandem profibus`.

use std::{
    io::{Write, stdout},
    path::PathBuf,
};

use anyhow::{Result, bail, ensure};
use tandem_config::DeviceProtocol;

use super::site;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Print the GSD file of a slave, for the master's configuration tool
    Gsd {
        /// The site's TOML file, or its folder
        site: PathBuf,
        /// The device; a site with one PROFIBUS device needs none
        device: Option<String>,
    },
}

impl Request {
    pub(crate) fn run(self) -> Result<()> {
        let Self::Gsd { site, device } = self;
        let (site, wanted) =
            (site::load(&site)?.0, device.as_deref().map(|it| it.strip_prefix("device.").unwrap_or(it)));
        let all = site.devices.iter().filter_map(|device| match &device.protocol {
            DeviceProtocol::Profibus(settings) => Some((&*device.name, settings)),
            _ => None,
        });
        let found: Vec<_> =
            all.clone().filter(|(name, _)| wanted.is_none_or(|it| name.eq_ignore_ascii_case(it))).collect();
        let [(_, settings)] = found[..] else {
            let names: Vec<_> = all.map(|(name, _)| name).collect();
            ensure!(!names.is_empty(), "the site has no PROFIBUS device");
            bail!("name a PROFIBUS device: {}", names.join(", "));
        };
        Ok(stdout().write_all(tandem_profibus::gsd(settings).as_bytes())?)
    }
}
