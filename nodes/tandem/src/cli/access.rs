//! Logging in, and managing users, tokens and the lock.

use anyhow::Result;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::{
    Remote,
    client::Client,
    logins::{Login, Logins},
    past, print,
    private::{ask, ask_for_new},
    remote::is_loopback,
};
use crate::report::{Account, LockState, NewToken, Role, Status};

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Request {
    /// Log in to every node of a site for 12 hours; a password is asked for, or read from the input
    Login { user: String },
    /// End that session, and forget it
    Logout,
    /// Change your own password
    Password,
    /// List, add, change and remove users
    Users {
        #[command(subcommand)]
        change: Option<UserChange>,
    },
    /// List, add and remove the tokens of programs
    Tokens {
        #[command(subcommand)]
        change: Option<TokenChange>,
    },
    /// Lock the site against changes, or give the lock its password
    Lock {
        #[command(subcommand)]
        change: Option<LockChange>,
    },
    /// Unlock the site, until it has been left alone for 30 minutes
    Unlock,
    /// Show who has logged in, commanded and changed what, and who was turned away
    Audit(past::History),
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum UserChange {
    /// Add a user; the first must be an administrator, and closes the API to everybody else
    Add {
        name: String,
        #[arg(long)]
        role: Role,
    },
    /// Give a user another role
    Role { name: String, role: Role },
    /// Give a user a new password
    Password { name: String },
    /// Remove a user
    Remove { name: String },
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum TokenChange {
    /// Make a token and print it, this once
    Add {
        name: String,
        #[arg(long)]
        role: Role,
        /// How long it lasts; the default is until it is removed
        #[arg(long)]
        days: Option<u32>,
    },
    /// Remove a token
    Remove { name: String },
}

#[derive(Debug, clap::Subcommand)]
pub(crate) enum LockChange {
    /// Give the lock a password, or another, and lock it
    Password,
    /// Take its password away
    Remove,
}

fn route(list: &str, name: &str) -> String {
    format!("{list}/{}", utf8_percent_encode(name, NON_ALPHANUMERIC))
}

fn list(client: &Client, what: &str) -> Result<(Value, String)> {
    let accounts: Vec<Account> = client.get(what, &[])?;
    let row = |it: &Account| {
        [it.name.clone(), it.role.name().into(), it.expires.map(|time| time.to_string()).unwrap_or_default()]
    };
    let expiry = if accounts.iter().any(|it| it.expires.is_some()) { "EXPIRES" } else { "" };
    let table = print::table(["NAME", "ROLE", expiry], accounts.iter().map(row));
    Ok((json!(accounts), if accounts.is_empty() { format!("no {what}") } else { table }))
}

impl Request {
    pub(crate) fn run(self, remote: &Remote) -> Result<()> {
        let client = remote.client_for(true)?;
        let (answer, text) = match self {
            Self::Login { user } => log_in(&client, &user)?,
            Self::Logout => log_out(&client)?,
            Self::Password => client
                .order("password", &json!({ "old": ask("Your password")?, "new": ask_for_new("The new password")? }))?,
            Self::Users { change: None } => list(&client, "users")?,
            Self::Users { change: Some(change) } => change.run(&client)?,
            Self::Tokens { change: None } => list(&client, "tokens")?,
            Self::Tokens { change: Some(TokenChange::Add { name, role, days }) } => {
                let answer = client.post("tokens", &json!({ "name": name, "role": role, "days": days }))?;
                (answer.clone(), serde_json::from_value::<NewToken>(answer)?.token)
            }
            Self::Tokens { change: Some(TokenChange::Remove { name }) } => client.remove(&route("tokens", &name))?,
            Self::Lock { change: None } => client.order("lock", &json!({}))?,
            Self::Lock { change: Some(change) } => change.run(&client)?,
            Self::Unlock => client.order("unlock", &json!({ "password": ask("The lock's password")? }))?,
            Self::Audit(search) => search.run(&client, "audit")?,
        };
        remote.print(&answer, &text)
    }
}

impl UserChange {
    fn run(self, client: &Client) -> Result<(Value, String)> {
        let password = |name| ask_for_new(&format!("A password for {name}"));
        match &self {
            Self::Add { name, role } => {
                client.order("users", &json!({ "name": name, "role": role, "password": password(name)? }))
            }
            Self::Role { name, role } => client.order(&route("users", name), &json!({ "role": role })),
            Self::Password { name } => client.order(&route("users", name), &json!({ "password": password(name)? })),
            Self::Remove { name } => client.remove(&route("users", name)),
        }
    }
}

impl LockChange {
    fn run(self, client: &Client) -> Result<(Value, String)> {
        let has_password = client.get::<Status>("status", &[])?.lock != LockState::NoPassword;
        let old = has_password.then(|| ask("The lock's password")).transpose()?;
        let new = matches!(self, Self::Password).then(|| ask_for_new("A new password for the lock")).transpose()?;
        client.order("lock/password", &json!({ "old": old, "new": new }))
    }
}

fn log_in(client: &Client, user: &str) -> Result<(Value, String)> {
    let mut logins = Logins::load()?;
    let answer = client.post("login", &json!({ "user": user, "password": ask("Password")? }))?;
    let NewToken { token, role, expires } = serde_json::from_value(answer)?;
    let status: Status = client.clone().with_token(Some(token.clone())).get("status", &[])?;
    let login = Login { token, authority: client.authority.clone() };
    logins.nodes.insert(client.address.clone(), login.clone());
    // Only TLS keeps a node from having the token sent elsewhere. From afar, a loopback address is another node's.
    let is_safe =
        |address: &String| if is_loopback(address) { is_loopback(&client.address) } else { login.authority.is_some() };
    logins.nodes.extend(
        status.nodes.into_values().map(|node| node.api).filter(is_safe).map(|address| (address, login.clone())),
    );
    logins.save()?;
    Ok((
        json!({ "role": role, "expires": expires }),
        format!("logged in to site {} as {user}, {}", print::plain(&status.site), role.name()),
    ))
}

fn log_out(client: &Client) -> Result<(Value, String)> {
    let (mut logins, ended) = (Logins::load()?, client.order("logout", &json!({})));
    let Some(login) = logins.nodes.remove(&client.address) else { return ended };
    logins.nodes.retain(|_, other| *other != login);
    logins.save()?;
    ended.map_err(|error| error.context("the login is forgotten here, but the site has not ended it"))
}
