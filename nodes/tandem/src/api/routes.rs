//! Every route of the API, under the rule that guards it. The server and its OpenAPI description are
//! both made from this list.

use std::collections::BTreeMap;

use actix_web::{
    Resource,
    http::StatusCode,
    middleware::from_fn,
    web::{self, ServiceConfig},
};

use super::{
    ApiError, access, control, diagnostics, dnp3, files,
    guard::{self, Rule},
    logic,
    openapi::{self, Operation, delete, get, post},
    orders, past, points, site,
};
use crate::report::{
    Account, Actors, Applied, Attributes, Done, EventPage, FileEntry, ForwardRow, HistoryPage, NewToken, PointPage,
    PointState, Role, ScheduleReport, Session, SiteFiles, Status, SystemItem, TaskView, TraceLine,
};

pub(super) fn all() -> impl Iterator<Item = (Rule, Operation)> {
    let groups = [
        (Rule::Anybody, for_anybody()),
        (Rule::Role(Role::Viewer), for_viewers()),
        (Rule::Role(Role::Operator), for_operators()),
        (Rule::Unlocked(Role::Operator), for_operators_unlocked()),
        (Rule::Role(Role::Engineer), for_engineers()),
        (Rule::Unlocked(Role::Engineer), for_engineers_unlocked()),
        (Rule::Role(Role::Administrator), for_administrators()),
        (Rule::Unlocked(Role::Administrator), for_administrators_unlocked()),
    ];
    groups.into_iter().flat_map(|(rule, operations)| operations.into_iter().map(move |operation| (rule, operation)))
}

fn for_anybody() -> Vec<Operation> {
    vec![
        get("/healthz", site::health, "Whether the node is alive").gives::<site::Alive>(),
        get("/readyz", site::readiness, "Whether the node could take over; if not, 503").gives::<site::Ready>(),
        get("/api/v1/openapi.json", openapi::serve, "This description").gives::<serde_json::Value>(),
        post("/api/v1/login", access::log_in, "Begin a session, which lasts 12 hours on any node")
            .takes::<access::Login>()
            .gives::<NewToken>(),
    ]
}

fn for_viewers() -> Vec<Operation> {
    vec![
        get("/metrics", diagnostics::metrics, "The node's metrics, for Prometheus").gives_file("text/plain"),
        get("/api/v1/status", site::status, "The nodes, who owns each duty, and the alarms").gives::<Status>(),
        get("/api/v1/points", points::list, "Current values").asks::<points::ListQuery>().gives::<PointPage>(),
        get("/api/v1/points/{name:.+}", points::get, "One point's current value").gives::<PointState>(),
        get("/api/v1/watch", points::watch, "Each change as it is committed")
            .asks::<points::WatchQuery>()
            .streams::<points::WatchLine>(),
        get("/api/v1/attributes/{name:.+}", orders::attributes, "One point's attributes").gives::<Attributes>(),
        get("/api/v1/events", past::events, "Past events").asks::<past::EventQuery>().gives::<EventPage>(),
        get("/api/v1/events.csv", past::events_csv, "One page of past events, earliest first")
            .asks::<past::EventQuery>()
            .gives_file("text/csv"),
        get("/api/v1/history", past::history, "Past alarms, commands, restarts, takeovers and orders")
            .asks::<past::HistoryQuery>()
            .gives::<HistoryPage>(),
        get("/api/v1/actors", diagnostics::actors, "Each node's supervision tree").gives::<Actors>(),
        get("/api/v1/system", diagnostics::system, "The data that points can be tied to").gives::<Vec<SystemItem>>(),
        get("/api/v1/tasks/{name}", logic::look, "A task and its variables, between two scans")
            .asks::<logic::VariableQuery>()
            .gives::<TaskView>(),
        get("/api/v1/schedules", logic::schedules, "The schedules as they were last loaded").gives::<ScheduleReport>(),
        get("/api/v1/dnp3/forwards", dnp3::forwards, "The router's table").gives::<Vec<ForwardRow>>(),
        get("/api/v1/session", access::session, "Who is asking, and their role").gives::<Session>(),
        post("/api/v1/logout", access::log_out, "End this session").gives::<Done>(),
        post("/api/v1/password", access::change_password, "Change one's own password")
            .takes::<access::OwnPassword>()
            .gives::<Done>(),
    ]
}

fn for_operators() -> Vec<Operation> {
    vec![
        post("/api/v1/points", points::set, "Update memory points; answered once that is committed")
            .takes::<Vec<points::Update<'_>>>()
            .gives::<points::Committed>(),
        post("/api/v1/commands", orders::command, "Command an output; answered once its device has accepted")
            .takes::<orders::Command>()
            .gives::<orders::Accepted>(),
        post("/api/v1/dnp3/read", dnp3::read, "Read a peer into memory points")
            .takes::<dnp3::PeerList>()
            .gives::<Done>(),
        post("/api/v1/dnp3/write", dnp3::write, "Write points' values to a peer, in the order of their names")
            .takes::<dnp3::PeerList>()
            .gives::<Done>(),
    ]
}

fn for_operators_unlocked() -> Vec<Operation> {
    vec![post("/api/v1/force", orders::force, "Force a point, or release it").takes::<orders::Force>().gives::<Done>()]
}

fn for_engineers() -> Vec<Operation> {
    vec![
        get("/api/v1/trace", diagnostics::trace, "The frames on a port, on any node, as they pass")
            .asks::<diagnostics::TraceQuery>()
            .streams::<TraceLine>(),
        get("/api/v1/support", diagnostics::support, "A support bundle").gives_file("application/gzip"),
        get("/api/v1/files", files::list, "The file area").gives::<Vec<FileEntry>>(),
        get("/api/v1/files/{name:.+}", files::read, "One file").gives_file("application/octet-stream"),
        get("/api/v1/site", site::fetch, "The files of the site").asks::<site::FetchQuery>().gives::<SiteFiles>(),
        get("/api/v1/backup", site::backup, "A backup").gives_file("application/octet-stream"),
        post("/api/v1/lock", access::lock, "Lock the site").gives::<Done>(),
        post("/api/v1/unlock", access::unlock, "Unlock the site, until it has been left alone for 30 minutes")
            .takes::<access::Unlock>()
            .gives::<Done>(),
    ]
}

fn for_engineers_unlocked() -> Vec<Operation> {
    vec![
        post("/api/v1/attributes", orders::tune, "Change a point's attributes").takes::<orders::Tune>().gives::<Done>(),
        post("/api/v1/switchover", control::switch_over, "Move duties, or drain a node")
            .takes::<control::Switchover>()
            .gives::<control::Switched>(),
        post("/api/v1/run-alone", control::run_alone, "Run without a majority, or without the tiebreak address")
            .takes::<control::RunAlone>()
            .gives::<Done>(),
        post("/api/v1/time", control::set_time, "Set the site's time")
            .takes::<control::Time>()
            .gives::<control::Time>(),
        post("/api/v1/restart", control::restart, "Restart a duty's actors, or a node")
            .takes::<control::Restart>()
            .gives::<Done>(),
        post("/api/v1/clear-events", control::clear_events, "Drop the events that wait for a master")
            .takes::<control::ClearEvents>()
            .gives::<Done>(),
        post("/api/v1/reset-counters", control::reset_counters, "Zero the counters of one link, or of all")
            .takes::<control::ResetCounters>()
            .gives::<Done>(),
        post(
            "/api/v1/tasks/{name}",
            logic::instruct,
            "Stop, run, step or restart a task, or write or force a variable",
        )
        .takes::<logic::TaskOrder>()
        .gives::<Done>(),
        post("/api/v1/schedules", logic::reload, "Load the schedules anew, and apply the records in force")
            .gives::<ScheduleReport>(),
        post("/api/v1/files/{name:.+}", files::write, "Write a file; the body is its content").gives::<Done>(),
        delete("/api/v1/files/{name:.+}", files::remove, "Remove a file").gives::<Done>(),
        post("/api/v1/site", site::apply, "Switch every node to these files").takes::<site::Apply>().gives::<Applied>(),
    ]
}

fn for_administrators() -> Vec<Operation> {
    vec![
        get("/api/v1/users", access::users, "The users").gives::<Vec<Account>>(),
        get("/api/v1/tokens", access::tokens, "The tokens, without their secrets").gives::<Vec<Account>>(),
        get("/api/v1/audit", past::audit, "The audit log").asks::<past::HistoryQuery>().gives::<HistoryPage>(),
        post("/api/v1/lock/password", access::set_lock_password, "Give the lock a password, or remove it")
            .takes::<access::LockPassword>()
            .gives::<Done>(),
    ]
}

fn for_administrators_unlocked() -> Vec<Operation> {
    vec![
        post("/api/v1/users", access::add_user, "Add a user").takes::<access::NewUser>().gives::<Done>(),
        post("/api/v1/users/{name}", access::change_user, "Change a user's role or password")
            .takes::<access::UserChange>()
            .gives::<Done>(),
        delete("/api/v1/users/{name}", access::remove_user, "Remove a user").gives::<Done>(),
        post("/api/v1/tokens", access::add_token, "Make a token for a program")
            .takes::<access::TokenOrder>()
            .gives::<NewToken>(),
        delete("/api/v1/tokens/{name}", access::remove_token, "Remove a token").gives::<Done>(),
    ]
}

pub(super) fn configure(app: &mut ServiceConfig) {
    let wrong_method =
        async || ApiError::refused(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method").result();
    let mut paths = BTreeMap::<_, Vec<_>>::new();
    for (rule, Operation { path, route, .. }) in all() {
        paths
            .entry(path)
            .or_default()
            .push(route.wrap(from_fn(move |request, next| guard::enforce(rule, request, next))));
    }
    for (path, routes) in paths {
        app.service(
            routes.into_iter().fold(web::resource(path), Resource::route).default_service(web::to(wrong_method)),
        );
    }
}
