//! The web console's files, which are part of the binary.

use actix_web::{
    HttpResponse,
    http::header,
    web::{self, ServiceConfig},
};

/// The page loads nothing from elsewhere, runs no text as a script, and cannot be framed by another.
const POLICY: &str = "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! files {
    ($($name:literal),+) => {
        [$((concat!("/console/", $name), include_str!(concat!("../../console/", $name)))),+]
    };
}

pub(super) fn configure(app: &mut ServiceConfig) {
    let parts = files![
        "icon.svg",
        "style.css",
        "main.js",
        "api.js",
        "dom.js",
        "format.js",
        "confirm.js",
        "pager.js",
        "trend.js",
        "overview.js",
        "points.js",
        "logic.js",
        "events.js",
        "masters.js",
        "alarms.js",
        "history.js",
        "login.js",
        "frames.js"
    ];
    for (path, text) in parts.into_iter().chain([("/", include_str!("../../console/index.html"))]) {
        let media = match path.rsplit('.').next() {
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/html; charset=utf-8",
        };
        let serve = move || async move {
            HttpResponse::Ok()
                .content_type(media)
                .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
                .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
                .insert_header((header::CACHE_CONTROL, "no-cache"))
                .body(text)
        };
        app.route(path, web::get().to(serve));
    }
}
