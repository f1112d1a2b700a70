//! Which node the commands talk to, and with what.

use std::{
    env, fs,
    io::{Write, stdout},
    net::SocketAddr,
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::{client::Client, logins::Logins};
use crate::node::secrets::ascii_lines;

#[derive(Debug, clap::Args)]
pub(crate) struct Remote {
    /// The node to talk to
    #[arg(long, global = true, value_name = "HOST:PORT", env = "TANDEM_API", default_value = "127.0.0.1:8081")]
    api: String,
    /// The site's authority.pem, for a node with TLS; `tandem login` remembers it
    #[arg(long, global = true, value_name = "FILE", env = "TANDEM_AUTHORITY")]
    authority: Option<PathBuf>,
    /// Report in JSON
    #[arg(long, global = true)]
    pub(crate) json: bool,
}

pub(super) fn is_loopback(address: &str) -> bool {
    address.starts_with("localhost:") || address.parse().is_ok_and(|address: SocketAddr| address.ip().is_loopback())
}

impl Remote {
    /// A token comes from `TANDEM_TOKEN` or the last login, and never from an argument, which other users could see.
    pub(super) fn client(&self) -> Result<Client> {
        self.client_for(false)
    }

    pub(super) fn client_for(&self, has_passwords: bool) -> Result<Client> {
        let (scheme, address) =
            self.api.trim_end_matches('/').split_once("://").unwrap_or(("", self.api.trim_end_matches('/')));
        let login = Logins::load()?.nodes.remove(address).filter(|login| scheme != "http" || login.authority.is_none());
        let given = self.authority.as_ref().filter(|_| scheme != "http").map(|path| {
            fs::read(path).map(|bytes| ascii_lines(&bytes)).with_context(|| format!("cannot read {}", path.display()))
        });
        let authority = given.transpose()?.or_else(|| login.as_ref()?.authority.clone());
        ensure!(scheme != "https" || authority.is_some(), "give the site's authority.pem with --authority");
        ensure!(
            authority.as_ref().is_none_or(|pem| pem.contains("-----BEGIN CERTIFICATE")),
            "the authority's file has no certificate in PEM form"
        );
        let is_in_the_clear = authority.is_none() && scheme != "http" && login.is_none() && !is_loopback(address);
        let token = env::var("TANDEM_TOKEN").ok().filter(|token| !token.is_empty()).or(login.map(|login| login.token));
        ensure!(
            !is_in_the_clear || (token.is_none() && !has_passwords),
            "give the site's authority.pem with --authority, or write --api http://{address} to send secrets unprotected"
        );
        Ok(Client::new(address, authority).with_token(token))
    }

    pub(super) fn print(&self, answer: &Value, text: &str) -> Result<()> {
        Ok(if self.json { writeln!(stdout(), "{answer:#}") } else { writeln!(stdout(), "{text}") }?)
    }
}
