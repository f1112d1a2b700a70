//! The routes of logins, users, tokens and the lock. Nothing here that has a secret can be printed.

use std::{net::IpAddr, sync::Arc, time::Duration};

use actix_web::{
    HttpRequest, HttpResponse,
    http::header::SET_COOKIE,
    web::{Data, Json, Path},
};
use schemars::JsonSchema;
use serde::Deserialize;

use super::{ApiError, Body, Caller, caller::way, guard};
use crate::{
    node::{Denial, Giver, Holder, Node, SESSION_TIME, Setback},
    report::{Account, Done, NewToken, Role, Session},
};

const MAX_TOKEN_DAYS: u32 = 3650;

impl Caller {
    fn ip(&self) -> Option<IpAddr> {
        self.address.map(|address| address.ip().to_canonical())
    }

    /// Does `work`, and puts it in the audit log as `done`, or as refused, even if the caller hangs up.
    async fn audited<T: Send + 'static, F: Future<Output = Result<T, Denial>> + Send + 'static>(
        self,
        node: &Arc<Node>,
        (action, done): (&'static str, String),
        work: impl FnOnce(Arc<Node>) -> F,
    ) -> Result<(T, Json<Done>), ApiError> {
        let work = work(node.clone());
        let recorded = move |node: Arc<Node>| async move {
            let result = work.await;
            match &result {
                Ok(_) | Err(Denial::Setback(Setback::Unknown(_))) => node.note_access(action, &self.giver, &done),
                Err(denial) => node.note_denial(action, &way(self.holder.as_ref()), self.address, &denial.to_string()),
            }
            Ok((result?, Json(Done { node: node.name.clone(), done })))
        };
        node.run_to_the_end(recorded).await
    }
}

fn cookie(node: &Node, token: &str, life: Duration) -> String {
    let secure = if node.credentials.is_some() { "; Secure" } else { "" };
    format!(
        "{}={token}; Max-Age={}; Path=/; HttpOnly; SameSite=Strict{secure}",
        guard::cookie_name(node),
        life.as_secs()
    )
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Login {
    user: String,
    password: String,
}

pub(super) async fn log_in(node: Data<Node>, caller: Caller, body: Body) -> Result<HttpResponse, ApiError> {
    let (Login { user, password }, from) = (body.json().await?, caller.ip());
    // What is no user's name may be a password that was typed in the wrong place.
    let holder = Some(Holder { name: node.is_user(&user).then(|| user.to_lowercase()), role: Role::Viewer });
    let caller = Caller { giver: Giver::at(&way(holder.as_ref()), caller.address), holder, ..caller };
    let work = |node: Arc<Node>| async move { node.log_in(&user, &password, from).await };
    let (session, _) = caller.audited(&node, ("login", "the user has logged in".into()), work).await?;
    Ok(HttpResponse::Ok().insert_header((SET_COOKIE, cookie(&node, &session.token, SESSION_TIME))).json(session))
}

pub(super) async fn log_out(node: Data<Node>, caller: Caller, request: HttpRequest) -> Result<HttpResponse, ApiError> {
    let token = guard::token(&request).unwrap_or_default().to_owned();
    let work = |node: Arc<Node>| async move { node.log_out(&token).await };
    let ((), done) = caller.audited(&node, ("logout", "the user has logged out".into()), work).await?;
    Ok(HttpResponse::Ok().insert_header((SET_COOKIE, cookie(&node, "", Duration::ZERO))).json(done.0))
}

pub(super) async fn session(caller: Caller) -> Json<Session> {
    let Holder { name, role } = caller.holder.expect("the route needs a role");
    Json(Session { name, role })
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct OwnPassword {
    old: String,
    new: String,
}

pub(super) async fn change_password(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let (OwnPassword { old, new }, from) = (body.json().await?, caller.ip());
    let name = caller.holder.as_ref().and_then(|holder| holder.name.clone()).filter(|name| node.is_user(name));
    let name = name.ok_or_else(|| ApiError::conflict("only a user who has logged in has a password"))?;
    let work = |node: Arc<Node>| async move { node.change_own_password(&name, (&old, &new), from).await };
    Ok(caller
        .audited(&node, ("password", "the password is changed, and its sessions have ended".into()), work)
        .await?
        .1)
}

pub(super) async fn users(node: Data<Node>) -> Json<Vec<Account>> {
    Json(node.users())
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NewUser {
    name: String,
    role: Role,
    password: String,
}

pub(super) async fn add_user(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let NewUser { name, role, password } = body.json().await?;
    let done = format!("{name} is added as {}", role.name());
    let work = |node: Arc<Node>| async move { node.add_user(&name, role, &password).await };
    Ok(caller.audited(&node, ("user", done), work).await?.1)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct UserChange {
    role: Option<Role>,
    password: Option<String>,
}

pub(super) async fn change_user(
    node: Data<Node>,
    caller: Caller,
    name: Path<String>,
    body: Body,
) -> Result<Json<Done>, ApiError> {
    let UserChange { role, password } = body.json().await?;
    let done = match (role, &password) {
        (None, None) => return Err(ApiError::bad_request("give a `role`, a `password` or both")),
        (None, Some(_)) => format!("{name} has a new password"),
        (Some(role), None) => format!("{name} is now {}", role.name()),
        (Some(role), Some(_)) => format!("{name} is now {}, with a new password", role.name()),
    };
    let work = |node: Arc<Node>| async move { node.change_user(&name, role, password.as_deref()).await };
    Ok(caller.audited(&node, ("user", done), work).await?.1)
}

pub(super) async fn remove_user(node: Data<Node>, caller: Caller, name: Path<String>) -> Result<Json<Done>, ApiError> {
    let done = format!("{name} is removed");
    Ok(caller.audited(&node, ("user", done), |node| async move { node.remove_user(&name).await }).await?.1)
}

pub(super) async fn tokens(node: Data<Node>) -> Json<Vec<Account>> {
    Json(node.tokens())
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct TokenOrder {
    name: String,
    role: Role,
    /// How long it lasts, up to 3,650; by default, until it is removed.
    days: Option<u32>,
}

pub(super) async fn add_token(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<NewToken>, ApiError> {
    let TokenOrder { name, role, days } = body.json().await?;
    if days.is_some_and(|days| !(1..=MAX_TOKEN_DAYS).contains(&days)) {
        return Err(ApiError::bad_request(format!("a token lasts from 1 to {MAX_TOKEN_DAYS} days, or for good")));
    }
    let (done, life) =
        (format!("{name} is added as {}", role.name()), days.map(|days| Duration::from_hours(24) * days));
    let work = |node: Arc<Node>| async move { node.add_token(&name, role, life).await };
    Ok(Json(caller.audited(&node, ("token", done), work).await?.0))
}

pub(super) async fn remove_token(node: Data<Node>, caller: Caller, name: Path<String>) -> Result<Json<Done>, ApiError> {
    let done = format!("{name} is removed");
    Ok(caller.audited(&node, ("token", done), |node| async move { node.remove_token(&name).await }).await?.1)
}

pub(super) async fn lock(node: Data<Node>, caller: Caller) -> Result<Json<Done>, ApiError> {
    Ok(caller
        .audited(&node, ("lock", "the site is locked".into()), |node| async move { node.lock_site().await })
        .await?
        .1)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Unlock {
    password: String,
}

pub(super) async fn unlock(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let (Unlock { password }, from) = (body.json().await?, caller.ip());
    let work = |node: Arc<Node>| async move { node.unlock_site(&password, from).await };
    Ok(caller.audited(&node, ("lock", "the site is unlocked".into()), work).await?.1)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct LockPassword {
    /// If it has one.
    old: Option<String>,
    /// Without one, the lock is removed.
    new: Option<String>,
}

pub(super) async fn set_lock_password(node: Data<Node>, caller: Caller, body: Body) -> Result<Json<Done>, ApiError> {
    let (LockPassword { old, new }, from) = (body.json().await?, caller.ip());
    let done =
        if new.is_some() { "the lock has a new password, and the site is locked" } else { "the lock is removed" };
    let work = |node: Arc<Node>| async move { node.set_lock_password(old.as_deref(), new.as_deref(), from).await };
    Ok(caller.audited(&node, ("lock", done.into()), work).await?.1)
}
